"""A limb that deforms: under all three participants, and in `record`."""

import shutil

from mpi4py import MPI

import numpy as np
import pytest

import myocouple as api
from myocouple.recording import stages
from participants.common.anatomy.choice import open_anatomy
from participants.common.anatomy.electrodes.placing import place_electrodes
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.multidomain.model import Multidomain
from participants.electrophysiology.unit_potentials import conductor_of
from participants.fat_layer.lead_field import lead_fields
from participants.mechanics import limb
from tests.limbs import write_case
from tests.support import ROOT, difference, myocouple, needs_precice, read_csv

CASE = """\
time = { end = 4, step = 0.05 }
muscle = { cell_length = 0.04, cells_across = [3, 3] }
numerics.rebuild_interval = 1
units = { count = 2, peak = 0.01, spread_cm = 0.2, junction_scatter = 0 }
firing.times = [[0], [0.55]]
electrodes = { rows = 4, columns = 1, spacing = 0.5 }
[limb]
geometry = { shape = "cylinder", length = 3, radii = { muscle = 0.6, fat = 0.9 } }
cell_size = 0.7
[mechanics]
cells = [2, 2, 3]
ends = "sliding"
max_stress = 500
"""
SHORT = 0.8
SCALE = np.array([SHORT**-0.5, SHORT**-0.5, SHORT])
EVEN = {"count": 1, "peak": 0.05, "spread_cm": 100, "junction_scatter": 0}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = write_case(tmp_path_factory.mktemp("moving"), CASE + "stretch = [[0, 1], [4, 0.9]]\n")
    shutil.copy(ROOT / "precice-config.xml", folder)
    assert "warning" not in myocouple("run", folder, report=True).stderr
    return folder


def assert_same(results, case, tolerance):
    for name in ("emg.csv", "force.csv"):
        assert (
            difference(*(read_csv(folder / name)[:, 1:] for folder in (results, case / "results")))
            < tolerance
        )


@pytest.mark.thorough
def test_it_is_the_same_on_two_ranks_and_restarted(case, tmp_path):
    ranks = [f"--ranks={name}=2" for name in ("Muscle", "Fat", "Mechanics")]
    myocouple("run", case, "--out", tmp_path, "--set=time.end=2", *ranks)
    myocouple("run", case, "--out", tmp_path, "--restart")
    assert_same(tmp_path, case, 1e-4)
    assert "<h2>Deformation</h2>" in (case / "results" / "report.html").read_text()
    assert read_csv(tmp_path / "force.csv")[-1, 2] == pytest.approx(2.7)


@needs_precice
@pytest.mark.thorough
def test_it_is_the_same_on_precice(case, tmp_path):
    myocouple("run", case, "--out", tmp_path, "--backend=precice")
    assert_same(tmp_path, case, 1e-3)


def cylinder(stretch, **tables):
    radii = {"muscle": 0.6 / stretch**0.5, "fat": 0.9 / stretch**0.5}
    own = {"geometry": {"shape": "cylinder", "length": 3 * stretch, "radii": radii}, "cell_size": 0.35}
    return {"limb": own, "electrodes": {"rows": 3, "columns": 1, "spacing": 0.6 * stretch}} | tables


@pytest.mark.parametrize("attachment", ["skin", "space"])
def test_a_shape_has_the_lead_fields_of_a_limb_that_is_built_in_it(attachment):
    settings = Settings.model_validate(cylinder(1))
    anatomy = stages.anatomy(settings)
    lattice = anatomy.displacement_grid([2, 2, 3])
    shaped = anatomy.with_shapes({SHORT: lattice.extend(lattice.points * (SCALE - 1))})
    electrodes = settings.electrodes.model_copy(update={"attachment": attachment})
    conductor = conductor_of(shaped, settings.model_copy(update={"electrodes": electrodes}), SHORT)
    heights = (conductor.electrodes.weights @ anatomy.points * SCALE)[:, 2]
    assert heights == pytest.approx(
        np.array([0.9, 1.5, 2.1]) * (SHORT if attachment == "skin" else 1), abs=0.02
    )
    if attachment == "skin":
        points = np.linspace([0.4, 0.1, 0.2], [0.2, -0.1, 2.8], 30)
        built = api.Subject(settings=cylinder(SHORT)).lead_field()(points * SCALE)
        assert difference(lead_fields(conductor, comm=MPI.COMM_SELF)(points), built) < 0.02


def test_a_shortened_limb_has_the_emg_of_one_that_is_built_in_that_shape():
    signals = []
    for stretch, moves in ((SHORT, False), (1, True), (1, False)):
        cables = {"cell_length": 0.03 * stretch, "cells_across": [3, 3]}
        settings = Settings.model_validate(
            cylinder(stretch, units=EVEN, muscle=cables, stimulus={"width": 0.1 * stretch})
        )
        anatomy = open_anatomy(settings)
        muscle = Multidomain(anatomy, settings, [np.zeros(1)], MPI.COMM_SELF)
        if moves:
            lattice = anatomy.displacement_grid([2, 2, 3])
            muscle.move(lattice.extend(lattice.points * (SCALE - 1)))
            np.testing.assert_allclose(muscle.membranes.stretch, SHORT, rtol=1e-3)
        for step in range(60):
            muscle.step(0.025 * step, 0.025)
        signals.append(
            place_electrodes(anatomy, settings.electrodes).weights
            @ muscle.conductor.gather(muscle.potential.array_r)
        )
    built, moved, resting = signals
    assert difference(moved, built) < 0.03 < 0.15 < difference(resting, built)


def test_record_gives_a_shortened_limb_the_potentials_of_one_that_is_built_so(monkeypatch):
    keys = {
        "units": EVEN,
        "firing.times": [[1]],
        "time.end": 20,
        "fibres.count": 3000,
        "fibres.wave": "rosenfalck",
    }
    moving = {
        "mechanics": {"prestretch": SHORT, "cells": [2, 2, 3], "ends": "sliding"},
        "units.diameter": [50, 50],
    }
    subject = api.Subject(settings=cylinder(1) | keys | moving)
    built = (
        api.Subject(settings=cylinder(SHORT) | keys | {"units.diameter": [50 / SHORT**0.5] * 2}).record().emg
    )
    deformed = subject.replace({"recording.deform": True})
    assert difference(deformed.record().emg, built) < 0.05 < 0.2 < difference(subject.record().emg, built)
    monkeypatch.setattr(limb, "LimbMesh", None)  # the shape is in the cache
    assert deformed.replace({"units.seed": 1}).record().emg.any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r"without a \[limb\]"),
        (cylinder(1), "unless mechanics.stretch"),
    ],
)
def test_shapes_that_have_no_effect_are_refused(settings, message):
    with pytest.raises(api.InputError, match=message):
        api.Subject(settings=settings | {"recording.deform": True, "time.end": 10}).record()
