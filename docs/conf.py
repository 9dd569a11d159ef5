"""The settings of the manual, which `make docs` builds."""

import importlib.metadata
import inspect
import re
from typing import Any

from sphinx_gallery.sorting import ExplicitOrder

project = "lintree"
release = importlib.metadata.version(project)

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {
    "members": True,
    # scikit-learn adds these.
    "exclude-members": "set_fit_request, set_predict_request, set_score_request",
}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
autosummary_ignore_module_all = False
numpydoc_show_class_members = False

GALLERY = """kronecker_sum parametric_diffusion surrogate quantum_state deblurring mri tomography
snapshot_video hyperspectral_fusion seismic_traces nmr totals own_penalty inpainting real_data"""

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"(comparison|demo|test_examples)\.py",
    "capture_repr": (),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in GALLERY.split()]),
    "write_computation_times": False,
}


def link_examples(app: Any, name: str, source: list[str]) -> None:
    """Send links to an example's script, which work in the repository, to its page."""
    source[0] = re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.rst)", source[0])
    source[0] = source[0].replace("](../examples)", "](examples/index.rst)")


def sign_classes(app: Any, kind: str, name: str, value: Any, *rest: Any) -> Any:
    """Show the constructor, not SciPy's `__new__`; and none for a class that lintree builds."""
    if kind != "class":
        return None
    if "Parameters\n" not in (inspect.getdoc(value) or ""):
        return "", None
    _, *parameters = inspect.signature(value.__init__).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])), None


def setup(app: Any) -> None:
    """Register the two hooks."""
    app.connect("source-read", link_examples)
    app.connect("autodoc-process-signature", sign_classes, priority=400)
