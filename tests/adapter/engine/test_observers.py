"""Watch-points, watch-integrals and exports."""

import importlib
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from tests.adapter.helpers import CONFIG, MEASURE, configure, couple, pair, start_python, together
from tests.support import needs_precice

pytestmark = pytest.mark.usefixtures("workdir")
X = np.array([0, 0.25, 1.0])
TAGS = """
<watch-point name="P" mesh="{0}-Mesh" coordinate="0.5;0.3" />
<watch-integral name="I" mesh="{0}-Mesh" scale-with-connectivity="true" />
<watch-integral name="S" mesh="{0}-Mesh" scale-with-connectivity="false" />
<export:csv directory="out" every-n-time-windows="2" />
<export:vtu directory="out" />
<export:vtk directory="out" />
<export:vtp directory="each" every-iteration="1" />
"""


def configure_observed(kind):
    text = pair(kind, MEASURE if "implicit" in kind else "").replace("nearest-neighbor", "nearest-projection")
    text = text.replace('"conservative"', '"consistent"').replace(
        'scalar name="Motion"', 'vector name="Motion"'
    )
    for name in "AB":
        tag = f'<provide-mesh name="{name}-Mesh" />'
        text = text.replace(tag, tag + TAGS.format(name))
    configure(text)


def observed(name, module="adapter"):
    """A writes the Load t x, and B the Motion (t, x)."""
    participant = importlib.import_module(module).Participant(name, CONFIG, 0, 1)
    ids = participant.set_mesh_vertices(f"{name}-Mesh", np.column_stack((X, 0 * X)))
    participant.set_mesh_edges(f"{name}-Mesh", np.array([[0, 1], [1, 2]]))
    if name == "A":
        couple(participant, "A-Mesh", "Motion", "Load", ids, lambda _, t: t * X)
    else:
        couple(participant, "B-Mesh", "Load", "Motion", ids, lambda _, t: np.column_stack((t + 0 * X, X)))
    participant.finalize()


@pytest.fixture
def finished(workdir):
    configure_observed("serial-implicit")
    together(lambda: observed("A"), lambda: observed("B"))


@pytest.mark.usefixtures("finished")
@pytest.mark.parametrize("name", ["A", "B"])
def test_watchers_hold_the_closed_forms(name):
    t, begun = np.array([0, 0.1, 0.2, 0.3]), np.array([0, 1, 1, 1])
    expected = {
        "watchpoint-P": ("Coordinate0  Coordinate1  Load  Motion0  Motion1", [0.5, 0, t / 2, t, begun / 2]),
        "watchintegral-I": ("Load  Motion0  Motion1  SurfaceArea", [t / 2, t, begun / 2, 1]),
        "watchintegral-S": ("Load  Motion0  Motion1  SurfaceArea", [1.25 * t, 3 * t, 1.25 * begun, 1]),
    }
    for kind, (header, columns) in expected.items():
        path = Path(f"precice-{name}-{kind}.log")
        assert path.read_text().splitlines()[0] == f"  Time  {header}"
        np.testing.assert_allclose(
            np.loadtxt(path, skiprows=1).T, np.broadcast_arrays(t, *columns), atol=1e-12
        )


@pytest.mark.usefixtures("finished")
def test_exports_open_and_hold_the_values():
    assert sorted(path.name for path in Path("out").glob("A-Mesh*.csv")) == [
        "A-Mesh-A.dt2.csv",
        "A-Mesh-A.init.csv",
    ]
    assert Path("out/B-Mesh-A.dt2.csv").read_text().splitlines()[0] == "PosX;PosY;Rank;Load;MotionX;MotionY"
    for kind in ("vtu", "vtk"):
        series = json.loads(Path(f"out/A-Mesh-A.{kind}.series").read_text())["files"]
        assert [entry["time"] for entry in series] == pytest.approx([0, 0.1, 0.2, 0.3])
        mesh = meshio.read(Path("out", series[2]["name"]))
        np.testing.assert_allclose(mesh.point_data["Load"].ravel(), 0.2 * X)
        np.testing.assert_allclose(mesh.point_data["Motion"], np.column_stack((0.2 + 0 * X, X, 0 * X)))
        assert mesh.cells_dict["line"].tolist() == [[0, 1], [1, 2]]
    assert len(list(Path("each").glob("A-Mesh-A.it*.vtp"))) == 6
    assert ElementTree.parse("each/A-Mesh-A.it6.vtp").find("PolyData/Piece").get("NumberOfLines") == "2"


@needs_precice
@pytest.mark.parametrize(
    "kind",
    [
        "serial-explicit",
        pytest.param("parallel-explicit", marks=pytest.mark.thorough),
        pytest.param("serial-implicit", marks=pytest.mark.thorough),
        "parallel-implicit",
    ],
)
def test_files_equal_those_of_precice(kind, workdir, monkeypatch):
    files = []
    for module in ("precice", "adapter"):
        (workdir / module).mkdir()
        monkeypatch.chdir(workdir / module)
        configure_observed(kind)
        for job in [start_python(__file__, name, module) for name in "AB"]:
            assert job.communicate()
            assert job.returncode == 0
        files.append({path for pattern in ("*.log", "out/*", "each/*.vtp") for path in Path().glob(pattern)})
    assert files[0] == files[1]
    for path in files[0]:
        theirs, ours = (workdir / module / path for module in ("precice", "adapter"))
        if path.suffix in (".log", ".csv"):
            assert theirs.read_text().splitlines()[0] == ours.read_text().splitlines()[0]
            tables = [
                np.loadtxt(p, skiprows=1, delimiter=";" if p.suffix == ".csv" else None)
                for p in (ours, theirs)
            ]
            if "convergence" in path.name:  # preCICE logs 0 for this kind of measure
                tables = [table[:, :2] for table in tables]
            np.testing.assert_allclose(*tables, atol=1e-9, err_msg=str(path))


if __name__ == "__main__":
    observed(*sys.argv[1:])
