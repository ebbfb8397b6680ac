"""Solvers that are set up by a precice-adapter-config.json."""

import json
import shutil

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from dolfinx import fem

from adapter.dolfinx import CoupledSolver
from adapter.errors import ConfigurationError
from tests.support import ROOT, myocouple, summary

TUTORIAL = ROOT / "tutorials" / "partitioned-heat"
FILE = "precice-adapter-config.json"


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.thorough), 2])
def test_the_tutorial_meets_its_manufactured_solution(tmp_path, ranks):
    myocouple("run", TUTORIAL, "--out", tmp_path, f"--ranks=Dirichlet={ranks}", f"--ranks=Neumann={ranks}")
    entries = summary(tmp_path)["participants"].values()
    assert [entry["iterations"]["windows"] for entry in entries] == [10, 10]
    assert max(entry["max_error"] for entry in entries) < 1e-8


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            '"mesh_name"',
            '"meshname"',
            'interfaces.0.meshname: there is no such key.\nDid you mean "mesh_name"',
        ),
        ('"flip-normal"', '"flip_normal"', 'Did you mean "flip-normal"'),
        ('"gradient"', '"curl"', "should be 'value' or 'gradient'"),
        ('"plate":', '"plate"', f"{FILE}:12: this is not valid JSON"),
        ('"precice_config_file_path"', '"config_file_name"', "layout from before"),
        ('["interface"]', '["interfce"]', 'no location "interfce".\nDid you mean "interface"'),
        ('"boundary"', '"edge"', 'no field "edge"'),
        ('"Temperature"', '"Temp"', 'no interface has "Temperature" on "Dirichlet-Mesh" in its read_data'),
        ('"location_names"', '"is_received": true, "location_names"', "no direct access"),
        ('"location_names"', '"location_type": "volumeCenters", "location_names"', 'Write "faceNodes"'),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, monkeypatch, old, new, words):
    shutil.copy(TUTORIAL / "precice-config.xml", tmp_path)
    (tmp_path / "own").mkdir()
    monkeypatch.chdir(tmp_path / "own")
    text = (TUTORIAL / "dirichlet-dolfinx" / FILE).read_text()
    assert json.loads(text)
    (tmp_path / "own" / FILE).write_text(text.replace(old, new), encoding="utf-8-sig")
    u = fem.Function(fem.functionspace(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2), ("Lagrange", 1)))
    with pytest.raises(ConfigurationError) as caught, CoupledSolver(FILE, MPI.COMM_SELF) as coupling:
        coupling.bind(u.function_space, {"u": u, "boundary": u}, {"interface": lambda x: np.isclose(x[0], 1)})
    assert str(caught.value).startswith(FILE)
    assert words in str(caught.value)
