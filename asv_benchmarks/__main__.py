"""Call every benchmark once in this process; with LINTREE_QUICK=1, a check that none has rotted.

asv's own quick pass starts a process for each, which takes minutes.
"""

import importlib
import inspect
import itertools
import pkgutil

import asv_benchmarks

PREFIXES = "time_", "track_", "peakmem_"


def call_class(kind):
    instance = kind()
    cache = [instance.setup_cache()] if hasattr(kind, "setup_cache") else []
    grid = kind.params if len(kind.param_names) > 1 else [kind.params]
    for values in itertools.product(*grid):
        try:
            getattr(instance, "setup", lambda *_: None)(*values)
        except NotImplementedError:
            continue
        for name in dir(instance):
            if name.startswith(PREFIXES):
                print(kind.__name__, name, *values, getattr(instance, name)(*cache, *values))


if __name__ == "__main__":
    for found in pkgutil.iter_modules(asv_benchmarks.__path__):
        module = importlib.import_module(f"asv_benchmarks.{found.name}")
        for name, value in vars(module).items():
            if inspect.isclass(value) and hasattr(value, "param_names"):
                call_class(value)
            elif name.startswith(PREFIXES):
                print(name, value())
