"""The expected counts and solution come from an independent implementation of the benchmark."""

import numpy as np
import pytest

from participants.common.settings.user_scripts import load_script
from tests.support import ROOT, myocouple, read_csv, summary

TUBE = ROOT / "tutorials" / "flexible-tube"
SOLUTION = {
    1: [6.666012e-8, 4.380717e-10, 8.921784, 0.05861534, 1.093555e-5],
    30: [9.149267e-5, 8.177789e-6, 1150.858, 128.0010, 5.266041e-4],
    50: [6.795357e-5, 7.367953e-5, 858.5594, 952.2699, 5.088118e-4],
    100: [-2.373435e-7, -6.052747e-6, -3.184159, -75.02020, 1.092120e-4],
}
"""By step: the displacement and the pressure in cells 25 and 50, and the displacement's norm."""


def errors(results):
    """(steps, 5) relative to each value."""
    w, p = (read_csv(results / f"{name}.csv")[:, 1:] for name in ("displacement", "pressure"))
    found = [[*w[n - 1, [24, 49]], *p[n - 1, [24, 49]], np.linalg.norm(w[n - 1])] for n in SOLUTION]
    return np.abs(np.array(found) / list(SOLUTION.values()) - 1)


def test_the_benchmarks_tolerance_gives_its_solution(tmp_path):
    xml = (TUBE / "precice-config.xml").read_text().replace('"1e-6"', '"1e-9"').replace('"15"', '"50"')
    (tmp_path / "tight.xml").write_text(xml)
    myocouple("run", TUBE, "--out", tmp_path / "out", f"--set=coupling={tmp_path / 'tight.xml'}")
    assert errors(tmp_path / "out").max() < 1e-5


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_default(tmp_path, ranks):
    myocouple("run", TUBE, "--out", tmp_path, f"--ranks=Flow={ranks}", f"--ranks=Wall={ranks}")
    # After step 1, cell 50 has 4e-5 of the norm, which a tolerance of 1e-6 resolves only to 2.5%.
    assert np.delete(errors(tmp_path), [1, 3]).max() < 1e-4
    assert summary(tmp_path)["mean_iterations"] <= 3.96 + 0.3
    myocouple("convergence", tmp_path)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("method", "most"),
    [
        pytest.param("Aitken", 1.1 * 38.2, marks=pytest.mark.thorough),
        pytest.param("IQNI least squares, q = 0", 12.27 + 0.3, marks=pytest.mark.thorough),
        ("IQNI matrix-free, q = 100", 4.18 + 0.3),
        pytest.param("IBQN least squares, q = 10", 3.72 + 0.3, marks=pytest.mark.thorough),
        ("IBQN multi-vector", 4.2 + 0.3),
    ],
)
def test_iteration_counts(tmp_path, method, most):
    assert load_script(TUBE / "compare.py").iterations(method, tmp_path).mean() <= most


@pytest.mark.parametrize("method", ["Gauss-Seidel", "relaxation 0.05"])
def test_divergence_ends_with_a_clear_message(tmp_path, method):
    message = load_script(TUBE / "compare.py").iterations(method, tmp_path)
    assert "at t = 0.0001. The coupling diverges" in message
    assert "Traceback" not in message


@pytest.mark.parametrize("synchronize", ["true", pytest.param("false", marks=pytest.mark.thorough)])
def test_a_coarse_surrogate_gives_the_solution_and_restarts_exactly(tmp_path, synchronize):
    xml = (TUBE / "surrogate.xml").read_text()
    (tmp_path / "own.xml").write_text(
        xml.replace("<acceleration:IQNISM", f'<acceleration:IQNISM surrogate-synchronize="{synchronize}"')
    )
    run = ["run", TUBE, f"--set=coupling={tmp_path / 'own.xml'}", "--out"]
    myocouple(*run, tmp_path / "whole")
    assert np.delete(errors(tmp_path / "whole"), [1, 3]).max() < 1e-4
    assert summary(tmp_path / "whole")["mean_iterations"] < 3.8
    assert summary(tmp_path / "whole")["iterations"]["max"] < 10
    myocouple(*run, tmp_path / "parts", "--set=time.end=0.004")
    myocouple(*run, tmp_path / "parts", "--restart")
    assert len({(tmp_path / name / "displacement.csv").read_text() for name in ("whole", "parts")}) == 1


def test_an_exact_surrogate_makes_one_step_enough(tmp_path):
    xml = (
        (TUBE / "surrogate.xml")
        .read_text()
        .replace("predictor:surrogate", "predictor:linear")
        .replace('q="5"', 'q="0"')
    )
    (tmp_path / "own.xml").write_text(xml.replace('surrogate tolerance="1e-6"', 'surrogate tolerance="1e-9"'))
    myocouple(
        "run",
        TUBE,
        f"--set=coupling={tmp_path / 'own.xml'}",
        "--set=tube.surrogate_cells=100",
        "--out",
        tmp_path / "out",
    )
    assert summary(tmp_path / "out")["mean_iterations"] < 2.1
