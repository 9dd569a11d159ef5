"""What a run chose."""

import dataclasses
from typing import Any

import numpy as np

from lintree.priors import given
from lintree.solvers.precedent import Precedent, restored_precedent


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """What a run chose, or was told. ``choices=`` repeats that on similar data.

    Attributes
    ----------
    units : int or None
        The mode whose slices were taken to be different variables.
    link : {"none", "root", "log"}
        What was taken of skewed positive variables, in the largest part of the result.
    smooth : tuple of int
        The modes whose order was used.
    windows : tuple of tuple of int
        The windows that slid along those, as for `lintree.operators.WindowWeight`.
    limits : (low, high)
        Those of `Result.filled`: numbers, or arrays that broadcast against the tensor.
    prior : tuple
        The penalties of the largest part of the result, as ``prior=`` takes them; if that is a
        simple fill, the best that were tried. A saved model keeps those of `lintree.priors`.
    """

    units: int | None = None
    link: str = "none"
    smooth: tuple[int, ...] = ()
    windows: tuple[tuple[int, ...], ...] = ()
    limits: tuple[Any, Any] = (-np.inf, np.inf)
    prior: tuple[Any, ...] = ()
    _precedent: Precedent | None = dataclasses.field(default=None, repr=False)


def precedent_of(choices: Choices) -> Precedent | None:
    """Return how the `prior` was fitted, unless that was for its ranks."""
    return choices._precedent


def stored_choices(choices: Choices) -> dict[str, Any]:
    """Return choices as plain data; a user's own penalties are left out."""
    fields = {name: value for name, value in vars(choices).items() if name != "prior"}
    return {"choices": fields, "prior": given.stored(choices.prior)}


def restored_choices(content: dict[str, Any]) -> Choices:
    """Undo `stored_choices`; the oldest models hold none."""
    if (stored := content.get("choices")) is None:
        return Choices()
    low, high = stored["limits"]
    return Choices(
        units=stored["units"],
        link=stored["link"],
        smooth=tuple(stored["smooth"]),
        windows=tuple(map(tuple, stored["windows"])),
        limits=(low, high),
        prior=given.restored(content.get("prior", [])),
        _precedent=restored_precedent(stored.get("_precedent")),
    )
