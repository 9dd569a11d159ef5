"""Progress bars."""

import functools
import importlib.util
import sys
from typing import Any


@functools.cache
def _bar_class() -> Any:
    # tqdm.auto warns in a notebook without widgets, which is well served by the text bar.
    widgets = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets")
    tqdm = importlib.import_module("tqdm.auto" if widgets else "tqdm").tqdm
    # The monitor is a thread that would outlive the call.
    return type("Bar", (tqdm,), {"monitor_interval": 0})


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar; for None, one that shows in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    return _bar_class()(disable=not shown, leave=False, miniters=0, **options)


def announced(progress: bool | None, stage: str) -> Any:
    """Return a context that shows the name of a stage without steps, where a bar would show."""
    return progress_bar(progress, desc=stage, bar_format="{desc}")
