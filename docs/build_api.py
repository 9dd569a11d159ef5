"""Write api.md from the docstrings of the public names."""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MODULES = (
    "lintree",
    "lintree.compose",
    "lintree.convert",
    "lintree.experiments",
    "lintree.gallery",
    "lintree.objectives",
    "lintree.operators",
    "lintree.plot",
    "lintree.sklearn",
    "lintree.testing",
)
PAGE = Path(__file__).with_name("api.md")


def public() -> Iterator[tuple[str, Any]]:
    """Yield each public name with its object; a class is followed by its own methods."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            for member, code in sorted(vars(value).items()) if inspect.isclass(value) else ():
                inherited = any(hasattr(base, member) for base in value.__bases__)
                # scikit-learn adds the set_*_request methods.
                if _is_code(code) and not inherited and not member.startswith(("_", "set_")):
                    yield f"{module.__name__}.{name}.{member}", getattr(value, member)


def _is_code(value: Any) -> bool:
    return inspect.isroutine(value) or isinstance(value, property)


def signature(value: Any) -> str:
    """Return how to call a function or a class, without annotations."""
    built_by_users = inspect.isclass(value) and "Parameters\n" in (inspect.getdoc(value) or "")
    if not (built_by_users or inspect.isfunction(value) or inspect.ismethod(value)):
        return ""
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def page() -> str:
    """Return the reference."""
    parts = ["# API reference\n\nBuilt from the docstrings by `make api`. No other name is public."]
    for name, value in public():
        described = inspect.isclass(value) or _is_code(value)
        text = inspect.getdoc(value) if described else repr(value)
        parts.append(f"## `{name}{signature(value)}`\n\n```text\n{text}\n```")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
