"""Progress bars."""

import sys
import warnings
from typing import Any


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar; for None, one that shows in a terminal or a notebook."""
    with warnings.catch_warnings():
        # Without widgets a notebook gets the text bar, which is nothing to warn of.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(disable=not (watched if progress is None else progress), leave=False, **options)


def announced(progress: bool | None, stage: str) -> Any:
    """Return a context that shows the name of a stage without steps, where a bar would show."""
    return progress_bar(progress, desc=stage, bar_format="{desc}")
