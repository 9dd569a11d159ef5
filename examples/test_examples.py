"""The examples reach their figures. They take minutes, so only `make examples` runs this."""

import re
import runpy
import warnings
from pathlib import Path

import pytest

from lintree import RecoveryWarning

FOLDER = Path(__file__).parent


@pytest.fixture
def printed_by(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)

    def run(name):
        runpy.run_path(FOLDER / f"{name}.py", run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "pattern", "bound"),
    [
        ("surrogate", r"other points: (\S+)", 1e-7),
        ("real_data", r"hidden values: (\S+)", 0.05),
        ("inpainting", r"by default: RMSE (\S+)", 18),
        ("kronecker_sum", r"error of the field: (\S+)", 3e-3),
        ("parametric_diffusion", r"other fields: (\S+)", 1e-2),
        ("quantum_state", r"whole chain: (\S+)", 1e-3),
    ],
)
def test_examples(name, pattern, bound, printed_by):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RecoveryWarning)  # baselines, and real data
        assert float(re.search(pattern, printed_by(name))[1]) < bound


@pytest.mark.parametrize(
    "name",
    [path.stem for path in sorted(FOLDER.glob("*.py")) if "\nfrom comparison" in path.read_text()],
)
def test_the_gallery_is_ahead_of_the_usual_methods(name, printed_by):
    usual, own = map(float, re.findall(r": error (\S+)", printed_by(name)))
    assert own < usual
    assert Path("demo.png").exists() == (name == "demo")
