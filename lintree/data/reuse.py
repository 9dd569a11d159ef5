"""The option `choices`: an earlier run's choices as the options that they stand for."""

from typing import Any

from lintree.base.checks import Shape
from lintree.evidence.choices import Choices, precedent_of


def options_from(choices: Any, shape: Shape, given: dict[str, Any]) -> dict[str, Any]:
    """Return those that replace the `given` ones; an own `noise` or `units` comes first."""
    if choices is None:
        return {}
    if not isinstance(choices, Choices):
        raise TypeError(
            f"choices must be the choices of a result, got {type(choices).__name__}; "
            "pass result.choices"
        )
    if given["prior"] is not None or given["family"] is not None or given["smooth"]:
        raise ValueError("choices replaces prior, family and smooth; leave those out")
    for window in choices.windows:
        if len(window) != len(shape) or any(w > n for w, n in zip(window, shape, strict=True)):
            raise ValueError(
                f"choices has the window {window}, which does not fit the shape {shape}; pass the "
                "choices of a tensor like this one"
            )
    if not choices.prior or (precedent := precedent_of(choices)) is None:
        return {"prior": choices.prior}
    scaled = precedent.units.own_scales and given["units"] == "auto"
    return {
        "prior": choices.prior,
        "precedent": precedent,
        "units": choices.units if scaled else given["units"],
        "noise": (precedent.noise or None) if given["noise"] is None else given["noise"],
    }
