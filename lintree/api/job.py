"""From a call with its rows ready to the problem, the folds and the scope of a race."""

import dataclasses
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from lintree.api.options import Options
from lintree.base import memory
from lintree.base.messages import option
from lintree.control.identity import fingerprint, orientation
from lintree.data.naming import Naming
from lintree.evidence.outliers import Outliers
from lintree.operators.measurements.base import Measurement
from lintree.priors.given import checksum, on_networks
from lintree.problem.lattice import Lattice
from lintree.problem.layout import Layout
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.smoothness import Smoothness
from lintree.problem.units import Units
from lintree.problem.variables import moments, variable_mode
from lintree.selection import order, together
from lintree.selection.scope import Scope
from lintree.selection.splits import Splits, usual_fraction
from lintree.selection.windows import long_modes
from lintree.solvers.choice import chosen, for_other_rows
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.method import Method
from lintree.tensors.tree_tensor import TreeTensor

# The race holds about so many dense tensors at once, and more where IRLS fits groups.
_COPIES = 40
# A start with this relative error tells nothing, and its squares may overflow.
_ABSURD = 1e30
# Of the facts that name a run; that of all others is None.
_DEFAULTS = {"smooth": (), "units": ["auto"], "outliers": True}


class Posed(NamedTuple):
    """What a race needs, for the rows without some `outliers`."""

    splits: Splits
    scope: Scope
    outliers: Outliers = Outliers()


@dataclasses.dataclass(frozen=True)
class Job:
    """`given` holds the user's operator and values; `rows` are their plain form in `units`.

    `operator` is the given one, as it was recognised. `labels` has the user's one for each row.
    """

    options: Options
    given: tuple[Measurement, Any]
    operator: Measurement
    rows: Rows
    units: Units
    layout: Layout
    naming: Naming
    start: TreeTensor | None
    seed: int
    labels: np.ndarray | None

    @property
    def entries_given(self) -> bool:
        """Whether the user gave samples as such."""
        return self.rows.sampled and self.operator is self.given[0]

    @property
    def screens(self) -> bool:
        """Whether to look for outliers."""
        return self.options.outliers and self.options.chooses and not self.rows.sharded

    def posed(self, family: Any) -> Posed:
        """Choose the method for a family, and pose the problem of all rows."""
        options, dense = self.options, _may_be_dense(self.options, self.rows)
        problem = self._problem(self.rows, self.units, self.layout, dense, family)
        method, problem = chosen(
            problem, options.method, family is not None, options.rank, options.max_rank
        )
        if options.fraction and problem.distinct_rows < 2:
            raise ValueError("validation needs two distinct measurements or more; set it to 0")
        return self._scoped(method, problem, self.layout, dense, self.labels)

    def without(self, outliers: np.ndarray, whole: Posed) -> Posed:
        """Prepare the other rows anew, since outliers distort the units and hide the order."""
        if not len(outliers):
            return whole
        kept = np.ones(self.rows.count, dtype=bool)
        kept[outliers] = False
        layout, rows = self.layout.narrowed(self.rows.take(kept))
        units, dense = Units.of(rows), _may_be_dense(self.options, rows)
        rows, units = (
            units.converted(rows),
            dataclasses.replace(units, scale=units.scale * self.units.scale),
        )
        method, problem = whole.scope.method, self._problem(rows, units, layout, dense, None)
        problem = for_other_rows(method, problem, whole.splits.problem.model)
        left_out = Outliers.of(outliers, self.operator, self.rows, self.units.scale, self.layout)
        labels = self.labels
        if labels is not None:  # they are sorted as the values are
            labels = self.layout.narrowed(self.rows.with_values(labels).take(kept))[1].y
        return self._scoped(method, problem, layout, dense, labels)._replace(outliers=left_out)

    def _problem(
        self, rows: Rows, units: Units, layout: Layout, dense: bool, family: Any
    ) -> Problem:
        options, limits = self.options, self.options.confining_limits
        return Problem(
            rows,
            Model.of("ht" if family is None else family, units.shape),
            units,
            # On the dense tensor, smoothness is a candidate of its own.
            Smoothness.along(layout.smooth * (not dense), layout),
            tolerance=options.tolerance,
            limits=limits and (_flat(limits[0], units), _flat(limits[1], units)),
            noise=options.noise and options.noise / units.scale,
            entries_given=self.entries_given,
            counts=options.counts,
        )

    def _scoped(
        self,
        method: Method,
        problem: Problem,
        layout: Layout,
        dense: bool,
        labels: np.ndarray | None,
    ) -> Posed:
        """Read the options, and what samples show; behind an operator only the race can tell."""
        options, rows, arbitrary = self.options, problem.rows, self.naming.arbitrary
        units = options.units
        variables, own_units = _variables(rows, units) if options.chooses else (None, False)
        seeks_order = dense and options.seeks_order
        if seeks_order and units == "auto" and order.are_lines_of_a_picture(rows, variables):
            variables, own_units = None, False
        long = long_modes(layout.shape) * (seeks_order and not own_units)  # a table shows its order
        scope = Scope(
            method,
            free_method=options.method == "auto",
            prior=options.prior,
            precedent=options.precedent,
            units=units,
            start=_usable(self.start, problem, layout),
            free_ranks=options.free_ranks,
            free_split=options.fraction is None,
            ordered=tuple(mode for mode in layout.smooth if layout.shape[mode] > 1),
            unordered=tuple(mode for mode in long if mode not in (*arbitrary, units)),
            picture=len(layout.smooth) > 1,
        )
        skipped: tuple[int, ...] = ()
        if seeks_order and rows.sampled:
            ratios = order.roughness(rows, variables)
            ratios = [math.inf if k in arbitrary else ratio for k, ratio in enumerate(ratios)]
            layout = dataclasses.replace(layout, smooth=order.smooth_modes(ratios, problem.shape))
            ordered = order.promising_modes(ratios)
            # Only an order can tell of skipped slices, even if neighbours differ much, as waves do.
            skipped = together.skipped_modes(rows, layout, {*scope.unordered, *ordered})
            presumed = tuple(mode for mode in skipped if mode not in ordered)
            scope = dataclasses.replace(
                scope,
                ordered=presumed + ordered,
                presumed=presumed,
                picture=order.is_picture(ratios),
            )
        if labels is None:
            labels = together.labels_of(rows, layout, skipped)
        if (fraction := options.fraction) is None:
            fraction = usual_fraction(problem, dense) * options.chooses
        return Posed(
            Splits(problem, layout, fraction, self.seed, variables, own_units, dense, labels), scope
        )

    def checked_prior(self, posed: Posed) -> str | None:
        """Try the user's penalties before any work is spent; return them as a checkpoint's fact."""
        splits, prior = posed.splits, self.options.prior
        if not prior:
            return None
        if not (splits.fraction or posed.scope.seeks_ranks(splits.dense)):
            raise ValueError("prior needs ten measurements or more, to hold some of them out")
        if not splits.dense:
            return repr(prior)
        shape = Lattice.of(splits.layout, tuple(range(len(splits.layout.shape)))).shape
        return str([checksum(each, shape, self.rows.dtype) for each in prior])

    def identity(self, posed: Posed, prior: str | None) -> dict[str, str]:
        """Name all that determines a run, but for what is at its default."""
        options, problem, method = self.options, posed.splits.problem, posed.scope.method
        ordered = posed.scope.ordered[len(posed.scope.presumed) :] * options.chooses
        coordinates = [self.layout.coordinates[mode] for mode in ordered]
        facts = {
            "data": (fingerprint(problem.rows, problem.units.scale), self.layout.shape),
            "operator": orientation(problem.rows),
            "family": problem.model.listed,
            "rank" if problem.model.fixed else "max_rank": problem.model.caps,
            "method": method.name,
            "seed": self.seed,
            "smooth": options.smooth,
            "units": [options.units],
            "coordinates": zlib.crc32(np.concatenate(coordinates).tobytes())
            if coordinates
            else None,
            "start": self.start and f"{self.layout.restrict(self.start).norm():.9e}",
            "outliers": bool(options.outliers),
            "limits": options.confining_limits and tuple(map(_digest, options.limits)),
            "noise": {False: options.noise, True: "poisson"}[options.counts],
            "validation": _digest(options.validation) if options.labelled else options.fraction,
            "max_iter": options.max_iter and int(options.max_iter),
            "prior": prior,
            "choices": options.precedent,
        }
        usual = type(method.settings)()
        for name, value in vars(method.settings).items():
            if not np.array_equal(value, getattr(usual, name)):
                # A function's text holds its address, which differs from process to process.
                facts[f"method.{name}"] = str(callable(value) or np.asarray(value).tolist())
        return {name: str(fact) for name, fact in facts.items() if fact != _DEFAULTS.get(name)}


def _flat(limit: Any, units: Units) -> Any:
    return (np.broadcast_to(limit, units.shape).ravel() if np.ndim(limit) else limit) / units.scale


def _digest(value: Any) -> Any:
    """Return a checksum of an array, and a number as it is."""
    return (np.shape(value), zlib.crc32(value.tobytes())) if np.ndim(value) else value


def _variables(rows: Rows, units: Any) -> tuple[int | None, bool]:
    """Return the mode whose slices may have units of their own, and if they plainly do."""
    if not rows.sampled or units is None:
        return None, False
    if units != "auto":
        return units, True
    mode = variable_mode(rows.sample)
    # That contrast is about five times in spread, or three spreads in level.
    return mode, mode is not None and moments(rows.sample, mode).contrast > 1


def _usable(start: TreeTensor | None, problem: Problem, layout: Layout) -> TreeTensor | None:
    """Return the observed slices of a start, unless it is absurdly large for the rows."""
    if start is None:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        start = layout.restrict(start)
        return start if problem.error(problem.units.iterate(start)) < _ABSURD else None


def _may_be_dense(options: Options, rows: Rows) -> bool:
    """Tell whether to hold the whole tensor; refuse options that need it if that cannot be."""
    by_irls = options.method in ("auto", "irls") or isinstance(options.method, IRLS)
    usual = by_irls and options.chooses and options.free_ranks and not rows.sharded
    penalised = bool(options.prior) and not on_networks(options.prior)
    bounded, entries = options.confining_limits is not None, _COPIES * rows.operator.shape[1]
    if penalised and not usual:
        raise ValueError(
            "prior holds a penalty on the dense tensor, which only IRLS with its refit takes; "
            "leave out method, rank, max_rank and client"
        )
    if bounded and not (usual and options.fraction != 0 and memory.fits(entries)):
        raise ValueError(
            "limits needs validation and a tensor that fits in memory; leave out method, rank, "
            "max_rank, client and validation=0, or clip what you read from the result"
            + ". noise='poisson' sets limits too"
            * options.counts
        )
    if penalised or (
        usual and rows.hide_entries and options.method == "auto" and not options.prior
    ):
        what = f"trying penalties on a dense tensor of shape {rows.operator.tensor_shape}"
        memory.require(entries, what, "recover a part of it, or set " + option("max_rank"))
    return usual and (rows.allow_dense or penalised or bounded)
