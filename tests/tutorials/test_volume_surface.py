import subprocess
import sys

import numpy as np
import pytest

from tests.participants.common.anatomy.meshes import layered_box, save
from tests.support import MPIEXEC, ROOT, myocouple, read_csv, sets, summary

CASE = ROOT / "tutorials" / "volume-surface"
UNEVEN = sets("rates.binding=2", "rates.release=0.5", "body.size=1")


def run(folder, *options):
    myocouple("run", CASE, "--out", folder, *UNEVEN, *options)
    return read_csv(folder / "mass-surface.csv")[:, 1], summary(folder)["relative_mass_drift"]


@pytest.mark.thorough
def test_one_system_and_two_participants_agree_and_keep_the_mass_on_any_ranks(tmp_path):
    whole, drift = run(tmp_path / "whole", *sets("coupling=false"))
    assert drift < 1e-9
    assert whole[-1] > 1.1 * whole[0]
    for name, options, tolerance in (
        ("algebraic", [*sets("coupling=false", "solver.multigrid=algebraic"), "--ranks=Solver=2"], 1e-8),
        ("matching", ["--ranks=Volume=2", "--ranks=Surface=2"], 1e-7),
        ("non-matching", sets("surface.size=0.8"), 0.02),
    ):
        masses, drift = run(tmp_path / name, *options)
        np.testing.assert_allclose(masses, whole, rtol=tolerance, err_msg=name)
        assert drift < 1e-9


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_equilibrium_the_decay_rate_and_the_iteration_counts(ranks):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", CASE / "studies.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_users_mesh_keeps_the_mass(tmp_path):
    path = save(layered_box(), tmp_path / "box.msh")
    myocouple("run", CASE, "--out", tmp_path / "out", *sets(f"body.file={path}", "time.end=0.3"))
    assert summary(tmp_path / "out")["relative_mass_drift"] < 1e-9
