"""The paper's five experiments, with lintree's defaults beside the printed methods."""

from lintree.experiments.figures import button_plot, sensitivity_plot
from lintree.experiments.judgement import Verdict, judge, quotient
from lintree.experiments.records import Record
from lintree.experiments.runner import run
from lintree.experiments.tables import table

__all__ = [
    "Record",
    "Verdict",
    "button_plot",
    "judge",
    "quotient",
    "run",
    "sensitivity_plot",
    "table",
]
