"""Families of mode sets: which matricisations are asked to have low rank."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lintree.base.checks import checked_integer
from lintree.base.messages import option

Modes = tuple[int, ...]
Family = tuple[Modes, ...]
RankSpec = int | Sequence[int] | Mapping[Modes, int]

_MOST_MODES_FOR_ALL = 12


def complement(modes: Iterable[int], ndim: int) -> Modes:
    """Return the modes that are not in `modes`."""
    return tuple(sorted(set(range(ndim)).difference(modes)))


def split(modes: Modes, ndim: int) -> Modes:
    """Name a set and its complement alike: by the one without the last mode."""
    return complement(modes, ndim) if ndim - 1 in modes else tuple(sorted(modes))


def listed_family(family: Any, ndim: int) -> Family:
    """Return the sets of a named or listed family as sorted tuples, each once."""
    if isinstance(family, str):
        family = _named_family(family, ndim)
    if not np.iterable(family):
        raise TypeError(f"family must be a list of mode tuples like [(0,), (0, 1)], got {family!r}")
    sets = []
    for given in family:
        if not np.iterable(given):
            raise TypeError(f"family must hold tuples of modes; write ({given!r},) for {given!r}")
        modes = tuple(sorted(checked_integer("each mode in family", mode, 0) for mode in given))
        if not 0 < len(set(modes)) == len(modes) < ndim or modes[-1] >= ndim:
            raise ValueError(
                f"family holds {modes}; each set must list some but not all of the modes "
                f"0 to {ndim - 1}, each once"
            )
        sets.append(modes)
    if not sets and ndim > 1:
        raise ValueError("family is empty; list at least one set of modes")
    return tuple(dict.fromkeys(sets))


def without_complements(family: Family, ndim: int) -> Family:
    """Drop each set whose complement came before it, since both have the same rank."""
    first: dict[Modes, Modes] = {}
    for modes in family:
        first.setdefault(split(modes, ndim), modes)
    return tuple(first.values())


def _named_family(name: str, ndim: int) -> list[Modes]:
    modes = tuple(range(ndim))
    singles: list[Modes] = [(mode,) for mode in modes[: ndim - (ndim <= 2)]]
    if name == "tucker":
        return singles
    if name == "tt":
        return [modes[:end] for end in range(1, ndim)]
    if name == "ht":
        parts = [modes]
        for part in parts:
            if len(part) > 1:
                parts += [part[: len(part) // 2], part[len(part) // 2 :]]
        return list(without_complements((*singles, *parts[1:]), ndim))
    if name == "all":
        if ndim > _MOST_MODES_FOR_ALL:
            raise ValueError(
                option("family", "all") + f" has 2**{ndim} - 2 sets for {ndim} modes; use 'ht'"
            )
        return [part for size in range(1, ndim) for part in itertools.combinations(modes, size)]
    raise ValueError(
        f"family={name!r} is unknown; use 'tt', 'ht', 'tucker', 'all', a Tree "
        "or a list of mode tuples"
    )


def hierarchical_part(family: Iterable[Modes], ndim: int) -> Family:
    """Keep each set that cuts across none kept before it, so that one tree has them all."""
    kept: dict[Modes, int] = {}  # as bits, since trains may have hundreds of long sets
    for modes in family:
        bits = sum(1 << mode for mode in split(modes, ndim))
        if all(bits & other in (0, bits, other) for other in kept.values()):
            kept[modes] = bits
    return tuple(kept)


def checked_ranks(name: str, ranks: RankSpec, family: Family, ndim: int) -> list[int]:
    """Return one rank for each set of the family, from an int, a sequence or a mapping."""
    if isinstance(ranks, Mapping):
        given = {split(key, ndim): rank for key, rank in ranks.items() if isinstance(key, tuple)}
        wanted = [split(modes, ndim) for modes in family]
        if set(given) != set(wanted):
            raise ValueError(f"{name} has the keys {list(ranks)}; give it the keys {list(family)}")
        values = [given[modes] for modes in wanted]
    else:
        values = list(ranks) if np.iterable(ranks) else [ranks] * len(family)
    if len(values) != len(family):
        raise ValueError(
            f"{name} has {len(values)} entries; give one integer, or one for each of {list(family)}"
        )
    return [checked_integer(name, value) for value in values]
