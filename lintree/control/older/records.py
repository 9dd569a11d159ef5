"""Read the checkpoints of versions 3 and 4, which hold a record of the run between two stages."""

import math
import re
from typing import Any

import numpy as np

from lintree.priors import LowRank, Smooth, given
from lintree.problem.exactness import EXACT
from lintree.problem.layout import Layout
from lintree.problem.problem import Problem
from lintree.problem.standard import Standard
from lintree.solvers.candidate import restored_iterate, stored_iterate
from lintree.tensors.tree_tensor import TreeTensor

_Stored = dict[str, Any]
# What a record amounts to where nothing was blended, or its version lacks a field.
_NO_BLEND: _Stored = {
    "share": 1.0,
    "rest": None,
    "link": "none",
    "units": None,
    "smooth": [],
    "windows": [],
    "baseline": [],
    "over_baseline": math.nan,
    "variable_errors": None,
    "draws": np.empty(0),
    "noise": 0.0,
}


def changed_facts(stored: dict[str, str], identity: dict[str, str]) -> list[str]:
    """Name what differs. Some calls sought no order then, and spelt their prior as a tuple."""

    def facts(named: dict[str, str]) -> set[tuple[str, str]]:
        bare = named | {"prior": re.sub(r"""[][()'", ]""", "", named.get("prior", ""))}
        return {(name, bare[name]) for name in bare.keys() - ({"coordinates"} - stored.keys())}

    return sorted(dict(facts(stored) ^ facts(identity)))


def _tensor(fit: _Stored, record: _Stored, problem: Problem, layout: Layout) -> TreeTensor:
    problem = problem.standardised(record["standard"] and Standard(**record["standard"]))
    return layout.expand(problem.tensor(restored_iterate(fit["iterate"], problem.tree)))


def best_so_far(content: _Stored, problem: Problem, layout: Layout) -> _Stored | None:
    """Return the cores of the best fit of low rank, and its gamma unless it has seen all rows."""
    record, best = content["record"], content["record"]["best"]
    if record["evidence"]["kind"] == "none":
        fits = [each["outcome"] for each in content["finished"].values()]
        fits += [state["best"] for state in content["under_way"].values()]
        fits = [fit for fit in fits if "iterate" in fit]  # the others are trials
        best = min(fits, key=lambda fit: (not fit["held_out"], fit["error"]), default=best)
    if best is None:
        return None
    gamma = best["gamma"] if best["held_out"] else None
    return {"cores": _tensor(best, record, problem, layout).cores, "gamma": gamma}


def solution_of(record: _Stored, problem: Problem, layout: Layout, method: str) -> _Stored:
    """Return the result of a finished run as a stored solution; `method` names its solver."""
    blend, smooth = _blend(record), layout.smooth * bool(record["smoothing"])
    penalties = (LowRank(problem.model.listed), Smooth(smooth))[: 1 + bool(smooth)]
    lead = {"standard": record["standard"], "prior": given.stored(penalties)}
    if blend["share"] >= 0.5:
        lead |= {name: record["best"][name] for name in ("gamma", "spectra", "ranks")}
        lead["method"] = "airls" if record.get("on_network") else method
    else:
        lead |= {"gamma": 0.0, "spectra": [], "ranks": blend["ranks"], "standard": None}
        lead |= (
            {"method": "irls", "prior": blend["prior"]} if blend["prior"] else {"method": method}
        )
    choices = {name: blend[name] for name in ("units", "link", "windows")}
    choices |= {"smooth": sorted({*smooth, *blend["smooth"]}), "limits": (-math.inf, math.inf)}
    return lead | {
        "tensor": stored_iterate(_blended(record, blend, problem, layout)),
        "choices": choices,
        "low_rank": blend["share"],
        "null": record.get("null", record.get("blind")),
        "determined": record.get("determined", False),
        "verdict": _verdict(record["evidence"], blend),
        "misses": np.empty(0) if record["misses"] is None else record["misses"],
        **{name: blend[name] for name in ("variable_errors", "baseline", "over_baseline")},
        **{name: problem.units.scale * blend[name] for name in ("draws", "noise")},
    }


def _blend(record: _Stored) -> _Stored:
    """Return it with the fields of version 4; in version 3 its evidence was the record's."""
    evidence = record["evidence"]
    blend = _NO_BLEND | {"evidence": evidence, "solver_evidence": evidence}
    if record["blend"] is None or evidence["kind"] == "exact":
        return blend
    own = {name: value for name, value in record["blend"].items() if value is not None}
    if "over_floor" in own:
        own["baseline"], own["over_baseline"] = (
            np.ravel(own.get("floor", [])).tolist(),
            own["over_floor"],
        )
        own["prior"] = [["Window", {"window": window}] for window in own["windows"]]
        own |= {"evidence": evidence, "solver_evidence": evidence}
    return blend | own


def _blended(record: _Stored, blend: _Stored, problem: Problem, layout: Layout) -> Any:
    share, rest, scale = blend["share"], blend["rest"], problem.units.scale
    parts = [share * _tensor(record["best"], record, problem, layout)] if share else []
    if isinstance(rest, list):
        parts.append(layout.expand(TreeTensor(problem.tree, rest)) * scale)
    if isinstance(rest, np.ndarray):
        return sum((part.to_dense() for part in parts), scale * rest)
    network = sum(parts[1:], parts[0])
    return network.to_dense() if problem.limits else network  # an array is cut to them


def _verdict(now: _Stored, blend: _Stored) -> tuple[str, float, bool]:
    kind, figures = blend["evidence"]["kind"], {"error": math.inf, "to_beat": 0.0}
    figures |= blend["evidence"]["figures"]
    if blend["share"] == 1:
        # Further splits, or the rows left out one by one, may have corrected the figures since.
        for name, then in blend["solver_evidence"]["figures"].items():
            figures[name] *= now["figures"].get(name, then) / then if then else 1
    return kind, figures["error"], figures["error"] < max(figures["to_beat"], EXACT)
