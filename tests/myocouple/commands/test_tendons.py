"""Runs in which tendons are participants."""

import re

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

from tests.participants.mechanics.muscles import nominal_stress
from tests.support import ROOT, difference, myocouple, needs_precice, read_csv, sets, summary

TUTORIAL = ROOT / "tutorials" / "muscle-tendon"
BAR = """\
time = { step = 0.1, end = 6 }
muscle = { geometry = { shape = "box", size = [0.4, 0.4, 1] }, cells_across = [1, 1], cell_length = 0.05 }
fat.thickness = 0
units.count = 1
firing.times = [[]]
electrodes = { rows = 1, columns = 1 }
[mechanics]
cells = [2, 2, 2]
ends = "sliding"
stretch = [[0, 1], [6, 1.1]]
tolerance = 1e-8
[tendons]
TendonOrigin = { length = 0.5, cells_across = [3, 1], cells_along = 1, modulus = 40.0 }
TendonInsertion = { length = 1.5, cells_across = [1, 3], cells_along = 2, modulus = 40.0 }
"""
FILES = "force.csv", "force-TendonOrigin.csv", "force-TendonInsertion.csv"


def bar(folder, edit=lambda xml: xml.replace('"conservative"', '"consistent"')):
    (folder / "case.toml").write_text(BAR)
    (folder / "precice-config.xml").write_text(edit((TUTORIAL / "precice-config.xml").read_text()))
    return folder


def whole_bar(length):
    """The force, and the stretches of muscle and tendon, of a bar of 1 cm and 2 cm that has this length."""

    def tendon(muscle):
        return (length - muscle) / 2

    muscle = brentq(lambda own: nominal_stress(own, 0) - 20 * tendon(own) * (tendon(own) ** 2 - 1), 1, 1.4)
    return 0.16 * nominal_stress(muscle, 0), muscle, tendon(muscle)


@pytest.mark.parametrize(
    "backend", ["embedded", pytest.param("precice", marks=[needs_precice, pytest.mark.thorough])]
)
def test_a_bar_that_is_cut_has_the_force_and_the_displacement_of_the_whole(backend, tmp_path):
    myocouple("run", bar(tmp_path), f"--backend={backend}")
    assert_whole(tmp_path / "results")


def assert_whole(results):
    times, forces, lengths = np.array([read_csv(results / file) for file in FILES]).T
    assert times[:, 0].tolist() == [2, 4, 6]
    for time, own_forces, own_lengths in zip(times[:, 0], forces, lengths, strict=True):
        force, muscle, tendon = whole_bar(3 + 0.3 * time / 6)
        assert own_forces == pytest.approx(force, rel=0.005)
        assert own_lengths - [1, 0.5, 1.5] == pytest.approx(
            np.array([muscle - 1, 0.5 * (tendon - 1), 1.5 * (tendon - 1)]), rel=0.005
        )


@pytest.mark.thorough
def test_the_bar_goes_on_from_a_save_on_other_ranks(tmp_path):
    myocouple(
        "run", bar(tmp_path), "--set=time.end=2", "--ranks=Mechanics=2", "--ranks=TendonOrigin=2", report=True
    )
    assert "<h2>TendonOrigin</h2>" in (tmp_path / "results" / "report.html").read_text()
    myocouple("run", tmp_path, "--restart")
    assert summary(tmp_path / "results")["restarted_at"] == [2]
    assert_whole(tmp_path / "results")


@pytest.mark.thorough
def test_the_tutorial_is_the_same_on_two_ranks_and_restarted(tmp_path):
    myocouple("run", TUTORIAL, "--out", whole := tmp_path / "whole", "--set=time.end=6")
    ranks = [f"--ranks={name}=2" for name in ("Mechanics", "TendonInsertion")]
    myocouple("run", TUTORIAL, "--out", parts := tmp_path / "parts", "--set=time.end=4", *ranks)
    myocouple("run", TUTORIAL, "--out", parts, "--set=time.end=6", "--restart")
    assert summary(parts)["restarted_at"] == [4]
    forces = np.array([[read_csv(folder / file)[:, 1] for file in FILES] for folder in (whole, parts)])
    assert difference(*forces) < 2e-4
    np.testing.assert_allclose(forces[0, 1:], forces[0, [0, 0]], rtol=2e-3)


def test_two_tendons_share_an_end_and_one_comes_from_a_file(tmp_path):
    x, y, z = np.meshgrid([2, 4], [0, 4], [-5, 0], indexing="ij")
    corners = np.column_stack([x.ravel(), y.ravel(), z.ravel()]).astype(float)
    meshio.Mesh(corners, [("hexahedron", [[0, 4, 6, 2, 1, 5, 7, 3]])]).write(tmp_path / "half.vtu")
    keys = 'tendons.TendonInsertion={end="origin",geometry="half.vtu",length_unit="mm",modulus=40.0}'
    text = re.sub(r"TendonInsertion.*\n", "", BAR).replace("cells_across = [3, 1]", "cells_across = [2, 1]")
    (bar(tmp_path) / "case.toml").write_text(text)
    myocouple("run", tmp_path, *sets(keys, "time.end=2"))
    whole, *halves = (read_csv(tmp_path / "results" / file)[-1, 1] for file in FILES)
    assert whole > 0.03
    assert halves == pytest.approx([whole / 2] * 2, rel=0.005)


@pytest.mark.parametrize(
    ("keys", "edit", "message"),
    [
        (["tendons.TendonOrigen.length=1"], ("", ""), "TendonOrigin"),
        (["mechanics.tendon_length=1"], ("", ""), "a tendon already"),
        (["mechanics={load=1.0}"], ("", ""), "nothing would hold TendonInsertion"),
        ([], ('<read-data name="Traction" mesh="TendonOrigin-Mesh" />', ""), 'does not read "Traction"'),
    ],
)
def test_what_cannot_hold_is_refused(keys, edit, message, tmp_path):
    bar(tmp_path, lambda xml: xml.replace(*edit))
    (tmp_path / "case.toml").write_text(BAR.replace("stretch =", "# "))
    assert message in myocouple("check", tmp_path, *sets(*keys), check=False).stderr
