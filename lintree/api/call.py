"""One call of `recover` or `complete`: check the options, prepare the rows, run, report."""

import dataclasses
from typing import Any

import numpy as np

from lintree.api import tree_search
from lintree.api.job import Job, converted
from lintree.base import checks, memory
from lintree.base.messages import either, joined, option
from lintree.base.progress import announced
from lintree.data.naming import Naming
from lintree.data.result import Result, Status, warn
from lintree.data.warm_start import checked_start
from lintree.evidence.kinds import EXACT
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.fields import check_complex_linear, parts_of, real_rows
from lintree.operators.measurements.plain import plain_form, recognised
from lintree.problem import loss
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.shards import shard
from lintree.problem.units import Units
from lintree.run.checkpoint import recognises
from lintree.run.options import Options
from lintree.run.scope import Scope
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree

# The steps that each candidate of a search for the tree gets.
_TRIAL_STEPS = 25


def call(options: Options, operator: Measurement, y: Any, naming: Naming) -> Result:
    """Recover, and warn of whatever went wrong."""
    shape = operator.tensor_shape
    options = options.checked(len(shape), naming.modes)
    if options.real:
        options, operator, y = _for_a_real_tensor(options, operator, y)
    start = checked_start(options.start, shape, naming)
    seed = int(checks.checked_generator(options.seed).integers(2**63))
    remedy = "set " + option("max_rank") + either(", or spread the rows with client")
    with memory.explained("this recovery", remedy):
        with announced(options.progress, "prepare"):
            plain = operator if options.client else recognised(operator)
            if plain is not operator and "c" in (operator.dtype.kind, np.asarray(y).dtype.kind):
                check_complex_linear(plain_form(operator)[0])  # real probes show no conjugate
            plain = plain if plain is operator or recognises(options.checkpoint) else operator
            rows, units, scope = _prepared(options, plain, y, naming)
        if start is not None and start.dtype.kind == "c" != rows.dtype.kind:
            raise ValueError(
                option("start") + " is complex, but a real tensor is sought; start from a real one"
            )
        job = Job(options, (operator, y), plain, rows, units, scope, naming, start, seed)
        family = _family(job, plain.tree)
        result, notes = (family, []) if isinstance(family, Result) else job.solve(family)
    for mode in set(naming.arbitrary).intersection(options.smooth or ()):
        notes.append(
            f"The labels are no numbers or dates, so the order is the one in which they first "
            f"appear: {naming.slices(mode, np.arange(shape[mode]))}."
        )
    failed = result.status in (Status.FAILED, Status.INTERRUPTED)
    for note in [result.message] * failed + notes:
        warn(note)
    message = joined(" ", [result.message, *notes])
    return dataclasses.replace(result, message=message, names=naming.names, labels=naming.labels)


def _for_a_real_tensor(options: Options, operator: Measurement, y: Any) -> tuple[Any, ...]:
    """Return the call with each complex row as two real ones."""
    if operator.dtype.kind != "c" and not np.iscomplexobj(y):
        return options, operator, y
    values = checks.checked_values(y, operator.shape[0])
    plain, multiples = plain_form(operator)
    if plain.dtype.kind == "c":
        return dataclasses.replace(options, outliers=False), real_rows(operator), parts_of(values)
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
) -> tuple[Rows, Units, Scope]:
    """Return the rows as a solver takes them."""
    if options.client is None:
        rows = loss.rows_of(operator, checks.checked_values(y, operator.shape[0]))
    else:
        rows = shard(options.client, operator, y)
    if options.units not in ("auto", None) and not (rows.sampled or rows.allow_dense):
        raise ValueError(
            option("units") + " needs single entries, or a tensor that can be held; leave it out"
        )
    if rows.dtype.kind == "c":
        check_complex_linear(rows.operator)
        if options.limits not in ("auto", None):
            raise ValueError(option("limits") + " has no meaning for complex values; leave it out")
    rows = loss.normalised(rows)
    layout = Layout.of(rows, naming.coordinates(operator.tensor_shape), options.smooth or ())
    return converted(options, layout.compact(rows).masked(), layout, naming)


def _family(job: Job, bound_to: Tree | None) -> Any:
    """Return the family, None for the default, or the result of an interrupted search."""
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
        max_iter=_TRIAL_STEPS,
        progress=options.progress,
    )
    trial = dataclasses.replace(job, options=short, scope=Scope(job.scope.layout))
    return tree_search.search(
        lambda tree: trial.solve(tree)[0], first, np.random.default_rng(job.seed)
    )
