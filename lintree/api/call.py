"""One call of `recover` or `complete`: check the options, prepare the rows, run, report."""

import dataclasses
import functools
import sys
from typing import Any

import numpy as np

from lintree.api import tree_search
from lintree.api.job import Job
from lintree.api.options import Options
from lintree.api.resuming import keeps_the_tree, recognises
from lintree.api.run import Report, run
from lintree.base import checks, memory
from lintree.base.messages import either, option
from lintree.base.progress import announced
from lintree.control.identity import steadied
from lintree.data.naming import Naming
from lintree.data.warm_start import checked_start
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.fields import check_complex_linear, parts_of, real_rows
from lintree.operators.measurements.plain import plain_form, recognised
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem import loss
from lintree.problem.exactness import EXACT
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.shards import shard
from lintree.problem.units import Units
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree

# The steps that each candidate of a search for the tree gets.
_TRIAL_STEPS = 25


def call(options: Options, operator: Measurement, y: Any, naming: Naming) -> Report:
    """Check the options, prepare the rows, and run."""
    shape = operator.tensor_shape
    options = options.checked(shape, naming.modes)
    if options.real:
        options, operator, y = _for_a_real_tensor(options, operator, y)
    start = checked_start(options.start, shape, naming, operator.tree)
    seed = int(checks.checked_generator(options.seed).integers(2**63))
    remedy = "set " + option("max_rank") + either(", or spread the measurements with client")
    with memory.explained("this recovery", remedy):
        with announced(options.progress, "prepare"):
            plain = _recognised(options, operator, y)
            rows, units, layout = _prepared(options, plain, y, naming)
            labels = (
                _of_prepared_rows(options.validation, plain, layout) if options.labelled else None
            )
        if start is not None and start.dtype.kind == "c" != rows.dtype.kind:
            raise ValueError(
                option("start") + " is complex, but a real tensor is sought; start from a real one"
            )
        job = Job(options, (operator, y), plain, rows, units, layout, naming, start, seed, labels)
        family = _family(job, operator.tree if keeps_the_tree(options.checkpoint) else plain.tree)
        return family if isinstance(family, Report) else run(job, family)


def _recognised(options: Options, operator: Measurement, y: Any) -> Measurement:
    """Return the operator as the samples that it takes, or without its rows of zeros."""
    if options.client is not None:
        return operator
    plain = recognised(operator)
    if options.confines_each_entry and isinstance(plain_form(plain)[0], Sampling):
        # Samples would leave out the empty slices, which have their limits too.
        return _hiding_its_samples(operator)
    if plain is operator:
        return operator
    if "c" in (operator.dtype.kind, np.asarray(y).dtype.kind):
        check_complex_linear(plain_form(operator)[0])  # real probes show no conjugate
    return plain if recognises(options.checkpoint) else operator


def _hiding_its_samples(operator: Measurement) -> Measurement:
    samples, multiples = plain_form(operator)
    return Weighted(Unstructured(samples, operator.tensor_shape), multiples)


def _for_a_real_tensor(options: Options, operator: Measurement, y: Any) -> tuple[Any, ...]:
    """Return the call with each complex row as two real ones."""
    if operator.dtype.kind != "c" and not np.iscomplexobj(y):
        return options, operator, y
    values = checks.checked_values(y, operator.shape[0])
    plain, multiples = plain_form(operator)
    if plain.dtype.kind == "c":
        validation = np.tile(options.validation, 2) if options.labelled else options.validation
        options = dataclasses.replace(options, outliers=False, validation=validation)
        return options, real_rows(operator), parts_of(values)
    if operator.dtype.kind == "c":
        turned = values * np.exp(-1j * np.angle(multiples))
        return options, Weighted(plain, np.abs(multiples)), turned.real
    if norm(values.imag) > EXACT * norm(values):
        raise ValueError(
            "real=True, but y has an imaginary part, which a real operator cannot give for a real "
            "tensor; leave real out, or pass y.real"
        )
    return options, operator, values.real


def _prepared(
    options: Options, operator: Measurement, y: Any, naming: Naming
) -> tuple[Rows, Units, Layout]:
    """Return the rows as a solver takes them."""
    if options.client is None:
        rows = loss.rows_of(operator, checks.checked_values(y, operator.shape[0]))
    else:
        rows = shard(options.client, operator, y)
    if options.units not in ("auto", None) and not (rows.sampled or rows.allow_dense):
        raise ValueError(
            option("units") + " needs samples, or a tensor that fits in memory; leave it out"
        )
    if rows.dtype.kind == "c":
        check_complex_linear(rows.operator)
        if options.limits not in ("auto", None):
            raise ValueError(option("limits") + " has no meaning for complex values; leave it out")
    rows = loss.normalised(rows)
    layout = Layout.of(rows, naming.coordinates(operator.tensor_shape), options.smooth or ())
    units = Units.of(rows := layout.compact(rows).masked())
    return steadied(units.converted(rows), options.checkpoint), units, layout


def _of_prepared_rows(labels: np.ndarray, operator: Measurement, layout: Layout) -> np.ndarray:
    """Drop and sort the user's labels as `_prepared` does the values."""
    counted = labels[loss.counted_rows(operator)]
    if np.ptp(counted) == 0:
        raise ValueError("validation gives all measurements one label; it needs two or more")
    return layout.compact(loss.rows_of(operator, labels).with_values(counted)).masked().y


def _family(job: Job, bound_to: Tree | None) -> Any:
    """Return the family, None for the default, or the report of an interrupted search."""
    options = job.options
    if options.family is None:
        return job.start.tree if job.start else bound_to
    if not options.searches:
        return options.family
    first = bound_to or Tree("ht", len(job.units.shape))
    if bound_to or first.ndim <= 3:
        return first
    short = Options(
        method="airls" if options.method == "auto" else options.method,
        rank=options.rank,
        max_rank=options.max_rank,
        validation=options.validation,
        smooth=False,
        units=None,
        outliers=False,
        max_iter=_TRIAL_STEPS,
        max_time=min(options.budget.seconds / 2, sys.float_info.max),
        began=options.began,
        progress=options.progress,
    )
    trial = dataclasses.replace(
        job, options=short, layout=dataclasses.replace(job.layout, smooth=())
    )
    return tree_search.search(functools.partial(run, trial), first, np.random.default_rng(job.seed))
