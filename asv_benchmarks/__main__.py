"""Call benchmarks once, in this process, and print what they return.

Usage: python -m asv_benchmarks [MODULE [PATTERN]]. asv starts a process for each figure, which
takes minutes even in its quick pass; with LINTREE_QUICK=1 this is the check that none has rotted.
"""

import importlib
import inspect
import itertools
import pkgutil
import re
import sys

import asv_benchmarks


def call_class(kind, wanted):
    names = [name for name in dir(kind) if wanted(name, kind.__name__)]
    instance = kind()
    cache = [instance.setup_cache()] if names and hasattr(kind, "setup_cache") else []
    grid = kind.params if len(kind.param_names) > 1 else [kind.params]
    for values in itertools.product(*grid) if names else ():
        try:
            getattr(instance, "setup", lambda *_: None)(*values)
        except NotImplementedError:
            continue
        for name in names:
            print(
                kind.__name__, name, *values, getattr(instance, name)(*cache, *values), flush=True
            )


def main(only=None, pattern=""):
    def wanted(name, owner=""):
        return re.match("time_|track_|peakmem_", name) and re.search(pattern, f"{owner}.{name}")

    for found in (
        [only] if only else [m.name for m in pkgutil.iter_modules(asv_benchmarks.__path__)]
    ):
        for name, value in vars(importlib.import_module(f"asv_benchmarks.{found}")).items():
            if inspect.isclass(value) and hasattr(value, "param_names"):
                call_class(value, wanted)
            elif wanted(name):
                print(name, value(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
