"""The bar of a run, which shows the share that is done."""

from lintree.base.progress import progress_bar

# The share of a usual run's time that has passed at the end of each stage.
_ENDS = {
    "search": 0.1,
    "validate": 0.3,
    "picture": 0.45,
    "select": 0.7,
    "refit": 0.85,
    "simulate": 0.95,
    "search again": 0.99,
}
# Nobody knows how many steps a stage will take, so each does this part of what is left of it.
_PACE = 0.04
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Progress:
    """The share never falls, and is at least that of the budget which is used up."""

    def __init__(self, shown: bool | None) -> None:
        self._bar = progress_bar(shown, total=1.0, bar_format=_FORMAT)
        self._share = self._end = 0.0

    def begin(self, stage: str) -> None:
        """Name the stage."""
        self._end = _ENDS.get(stage, self._end)
        self._bar.set_description_str(stage)

    def describe(self, figures: str) -> None:
        """Show these from the next step on."""
        self._bar.set_postfix_str(figures, refresh=False)

    def step(self, used: float) -> None:
        """Move on, given the share of the budget that is `used`."""
        gain = max(_PACE * (self._end - self._share), min(used, 1) - self._share, 0)
        self._share += gain
        self._bar.update(gain)

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()
