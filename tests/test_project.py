"""The public names, and the order of imports."""

import ast
import graphlib
import importlib
import inspect
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "lintree").rglob("*.py"))
STANDARD_LIBRARY = {"_asdict", "_replace", "_exit", "_ArgumentGroup", "_SubParsersAction"}
MODULES = re.findall(r"^ +(lintree\S*)$", (ROOT / "docs/reference.rst").read_text(), re.M)


def public():
    """Each public name with its object; a class is followed by its own members."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            for member, code in sorted(vars(value).items()) if inspect.isclass(value) else ():
                is_code = inspect.isroutine(code) or isinstance(code, property)
                inherited = any(hasattr(base, member) for base in value.__bases__)
                # scikit-learn adds the set_*_request methods.
                if is_code and not inherited and not member.startswith(("_", "set_")):
                    yield f"{module.__name__}.{name}.{member}", getattr(value, member)


def signature(value):
    """How to call a function or a class; for a record that lintree builds, its fields."""
    built_by_users = inspect.isclass(value) and "Parameters\n" in (inspect.getdoc(value) or "")
    if built_by_users or inspect.isfunction(value) or inspect.ismethod(value):
        parameters = inspect.signature(value).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        return str(inspect.Signature(bare))
    fields = getattr(value, "__dataclass_fields__", ()) if inspect.isclass(value) else ()
    return "".join(f" .{name}" for name in fields if not name.startswith("_"))


def test_the_public_surface_is_as_pinned():
    surface = [name + signature(value) for name, value in public()]
    assert surface == (ROOT / "tests" / "data" / "surface.txt").read_text().splitlines()


def imported_by(code, modules):
    """The modules of lintree that code imports, in whatever way and wherever."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from ({name, node.module} & modules for name in names)
        elif isinstance(node, ast.Import):
            yield from ({alias.name} & modules for alias in node.names)


def imports():
    parts = {path: path.relative_to(ROOT).with_suffix("").parts for path in SOURCES}
    names = {path: ".".join(own).removesuffix(".__init__") for path, own in parts.items()}
    found = {
        name: imported_by(path.read_text("utf-8"), {*names.values()})
        for path, name in names.items()
    }
    return {name: {max(both, key=len) for both in own if both} for name, own in found.items()}


def test_the_reader_of_imports_sees_every_kind():
    code = "import a.b\ndef f():\n from a import c, x\nif TYPE_CHECKING:\n from a.d import y"
    found = {max(names, key=len) for names in imported_by(code, {"a", "a.b", "a.c", "a.d"})}
    assert found == {"a", "a.b", "a.c", "a.d"}


def test_imports_have_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_folders_have_no_circle():
    def folder(module):
        return module.split(".")[1:2]

    sorter = graphlib.TopologicalSorter()
    for module, used in imports().items():
        for other in used:
            if folder(module) and folder(other) not in ([], folder(module)):
                sorter.add(*folder(module), *folder(other))
    order = list(sorter.static_order())
    assert order.index("solvers") < order.index("selection") < order.index("api")


def test_imports_follow_the_architecture_page():
    rows = re.findall(r"^\| \d+ \| (.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    layers = {
        "lintree." + name.strip("/").replace("/", "."): k
        for k, row in enumerate(rows)
        for name in re.findall(r"`(.+?)`", row)
    }
    layers["lintree"] = layers["lintree.__main__"] = len(rows)

    def layer(module):
        while module not in layers:
            module = module.rpartition(".")[0]
            assert module != "lintree"
        return layers[module]

    graph = imports()
    assert set(layers) <= set(graph)
    assert all(name.count(".") <= 1 for name in layers)  # whole folders
    for module, used in graph.items():
        assert [other for other in used if layer(other) > layer(module)] == [], module


def test_no_module_uses_the_private_names_of_another():
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        defined = {getattr(node, "name", None) for node in nodes if not isinstance(node, ast.alias)}
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        defined |= {getattr(node, "attr", getattr(node, "id", None)) for node in stored}
        used = {node.name for node in nodes if isinstance(node, ast.alias)} | {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self"
        }
        private = {name for name in used if re.match("_[^_]", name)}
        assert private - defined <= STANDARD_LIBRARY, path


def test_no_test_patches_a_private_function():
    patch = re.compile(r"""setattr\((?:[\w.]+, "|"[\w.]+\.)_[a-z]|setattr\([\w.]*\._[A-Za-z]""")
    assert patch.search("setattr" + '(memory, "_available", 0)')
    assert [path for path in (ROOT / "tests").rglob("*.py") if patch.search(path.read_text())] == []
