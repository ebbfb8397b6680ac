"""The options of the multidomain solver, against each other and against invariants."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.line_mesh import Region
from participants.electrophysiology.multidomain.model import Multidomain
from participants.electrophysiology.multidomain.propagation import PropagationMonitor
from tests.support import MPIEXEC, ROOT, advance, difference, settings_of, shared_file, tissue

SPINDLE = {"geometry": {"shape": "fusiform", "size": [0.8, 0.6, 2]}, "cells_across": [3, 3]}


def watched(settings, end):
    muscle = tissue(settings)
    monitor = PropagationMonitor(muscle)
    for step in range(round(end / 0.025)):
        muscle.step(0.025 * step, 0.025)
        monitor.sample(0.025 * (step + 1))
        monitor.commit()
    return monitor.unit_summaries()


@pytest.mark.parametrize("compartments", ["cables", "elements"])
@pytest.mark.parametrize("mass", ["consistent", "lumped"])
def test_sweeps_converge_to_the_block_system(compartments, mass):
    shared = {"compartments": compartments, "mass": mass}
    block = advance(tissue(settings_of(muscle=SPINDLE, numerics=shared | {"scheme": "block"})))
    errors = [
        difference(advance(tissue(settings_of(muscle=SPINDLE, numerics=shared | {"sweeps": sweeps}))), block)
        for sweeps in (1, 4)
    ]
    assert errors[1] < 1e-4
    assert errors[0] < 5e-3


@pytest.mark.parametrize("matrix", ["whole", "diagonal-blocks"])
def test_gmres_on_the_block_system_gives_the_direct_result(matrix):
    direct = advance(tissue(settings_of(numerics={"scheme": "block"})))
    muscle = tissue(
        settings_of(numerics={"scheme": "block", "preconditioner_matrix": matrix}, solver={"method": "petsc"})
    )
    assert difference(advance(muscle), direct) < 2e-3
    assert muscle.scheme.solver.method == "petsc"


def test_lumping_the_mass_matters_at_second_order():
    def gap(length):
        lumped, consistent = (
            advance(tissue(settings_of(muscle={"cell_length": length}, numerics={"mass": mass})))
            for mass in ("lumped", "consistent")
        )
        return difference(lumped, consistent)

    assert gap(0.025) / gap(0.0125) == pytest.approx(4, rel=0.15)


def test_gauges_differ_by_a_constant_and_hold():
    muscles = [
        tissue(settings_of(numerics=keys))
        for keys in ({}, {"gauge": "fat-mean"}, {"gauge": "ground", "ground": [0, 0, 0]})
    ]
    in_muscle, in_fat, grounded = map(advance, muscles)
    line_mesh = muscles[0].domain.line_mesh
    assert line_mesh.node_volumes(line_mesh.regions == Region.MUSCLE) @ in_muscle == pytest.approx(
        0, abs=1e-12
    )
    assert line_mesh.node_volumes(line_mesh.regions == Region.FAT) @ in_fat == pytest.approx(0, abs=1e-12)
    assert grounded[0] == pytest.approx(0, abs=1e-12)
    assert np.ptp(in_muscle - in_fat) + np.ptp(in_muscle - grounded) < 1e-5 * np.ptp(in_muscle)


def test_a_unit_split_in_two_halves_changes_nothing():
    def units(count):
        return {
            "count": count,
            "centres": [[0.4, 0.6]] * count,
            "peak": 0.3 / count,
            "spread": 0.3,
            "am": 450,
        }

    one, two = (advance(tissue(settings_of(units=units(n), firing={"times": [[0]] * n}))) for n in (1, 2))
    assert difference(two, one) < 1e-6


def test_conduction_across_the_fibres_leaves_the_cables():
    assert tissue(settings_of()).tissue.on_cables
    assert not tissue(settings_of(muscle={"sigma_i": [8.93, 0.5]})).tissue.on_cables


def test_a_flow_that_leaves_the_mesh_lines_is_followed():
    bulb = {"geometry": {"shape": "fusiform", "size": [2, 2, 1.5], "taper": 0.4}, "cell_length": 0.1}
    assert not tissue(settings_of(muscle=bulb, fat={"thickness": 0})).tissue.on_cables
    assert tissue(settings_of(muscle=bulb | {"fibres": "mesh-lines"}, fat={"thickness": 0})).tissue.on_cables


def test_restoring_the_state_repeats_the_steps():
    muscle = tissue(settings_of(firing={"times": [[0], [0.3]]}))
    advance(muscle, 0.2)
    saved = [array.copy() for array in muscle.state]
    first = advance(muscle, 0.5, start=0.2)
    for array, copy in zip(muscle.state, saved, strict=True):
        array[...] = copy
    np.testing.assert_array_equal(advance(muscle, 0.5, start=0.2), first)


def test_velocity_follows_each_units_am_and_cm_with_either_stimulus():
    units = {"count": 3, "am": [500, 250, 500], "cm": [0.58, 0.58, 1.0], "largest_sum": 0.001}
    long = {"geometry": {"shape": "box", "size": [0.6, 0.4, 4]}}
    speeds = [
        [
            unit["velocity_m_per_s"]
            for unit in watched(
                settings_of(muscle=long, units=units, firing={"times": [[0]] * 3}, stimulus={"kind": kind}),
                5.5,
            )
        ]
        for kind in ("voltage", "current")
    ]
    usual, thick, slow = np.array(speeds[0])
    np.testing.assert_allclose(thick / usual, np.sqrt(2), rtol=0.02)
    assert (slow < 0.8 * usual).all()
    np.testing.assert_allclose(speeds[1], speeds[0], rtol=0.02)


@pytest.mark.parametrize(("peak", "ephaptic"), [(0.1, False), (0.5, True)])
def test_a_unit_that_the_field_excites_is_reported(peak, ephaptic):
    units = {"centres": [[0.5, 0.5]] * 2, "spread": 5, "peak": [1.9 * peak, 0.1 * peak]}
    firing, silent = watched(settings_of(units=units), 8)
    assert firing["unbidden_at_ms"] is None
    assert (silent["unbidden_at_ms"] is not None) == ephaptic


def test_a_firing_that_does_not_travel_is_reported():
    assert watched(settings_of(stimulus={"voltage": -72}), 6)[0]["lost"]
    assert not watched(settings_of(), 6)[0]["lost"]


@pytest.mark.parametrize(
    "name",
    ["hodgkin_huxley_1952", "hodgkin_huxley_1952_stim", "shorten_ocallaghan_davidson_soboleva_2007", None],
)
def test_cellml_files_and_fitzhugh_nagumo_carry_a_wave_in_tissue(name):
    model = str(shared_file(f"data/{name}.cellml")) if name else "fitzhugh-nagumo"
    firing, silent = watched(settings_of(membrane={"model": model}, muscle={"cells_across": [1, 1]}), 5)
    assert all(1 < speed < 6 for speed in firing["velocity_m_per_s"])
    assert silent["unbidden_at_ms"] is None


@pytest.mark.parametrize("compartments", ["cables", "elements"])
def test_a_rigid_motion_changes_nothing(compartments):
    still, moved = (
        tissue(settings_of(muscle=SPINDLE, numerics={"compartments": compartments})) for _ in range(2)
    )
    points = moved.domain.line_mesh.points
    moved.move(Rotation.from_rotvec([0.3, -0.9, 0.5]).apply(points) + 2 - points)
    assert difference(advance(moved), advance(still)) < 1e-5
    np.testing.assert_allclose(moved.membranes.stretch, 1)


def test_a_stretched_muscle_equals_one_built_in_that_shape():
    scale, size = np.array([0.8, 0.8, 1.5625]), np.array([0.6, 0.4, 1.5])
    stretched = tissue(settings_of(fat={"thickness": 0.3}, units={"spread": 0.3}, stimulus={"width": 0.1}))
    stretched.move(stretched.domain.line_mesh.points * (scale - 1))
    muscle = {"geometry": {"shape": "box", "size": (size * scale).tolist()}, "cell_length": 0.025 * scale[2]}
    built = tissue(
        settings_of(
            muscle=muscle, fat={"thickness": 0.24}, units={"spread": 0.3}, stimulus={"width": 0.15625}
        )
    )
    assert difference(advance(stretched), advance(built)) < 1e-5
    np.testing.assert_allclose(stretched.membranes.stretch, scale[2])


def test_memory_stays_flat_over_many_steps_and_rebuilds():

    muscle, sizes = tissue(settings_of(solver={"method": "multigrid"})), []
    for turn in range(12):
        for _ in range(4):
            muscle.move(1e-3 * turn * muscle.domain.resting.points)
        advance(muscle, 5 * (turn + 1), start=5 * turn)
        sizes.append(1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])))
    assert sizes[-1] - sizes[3] < 2e6


ON_RANKS = """
from mpi4py import MPI
import sys
from tests.support import advance, difference, settings_of, tissue

spindle = {"geometry": {"shape": "fusiform", "size": [0.8, 0.6, 2]}, "cells_across": [3, 3]}
for tables in (
    {},
    {"muscle": spindle | {"cell_type": "tetrahedron"}},
    {"solver": {"method": "multigrid"}},
    {"numerics": {"compartments": "elements"}},
    {"numerics": {"scheme": "block"}},
    {"units": {"spread": 0.02, "junction_scatter": 0.1}},
    {"muscle": {"cells_across": [1, 1]}, "fat": {"thickness": 0}},
)[int(sys.argv[1]) :]:
    settings = settings_of(**{"muscle": spindle} | tables)
    gap = difference(advance(tissue(settings, MPI.COMM_WORLD)), advance(tissue(settings)))
    assert gap < 1e-5, (tables, gap)
"""


@pytest.mark.parametrize(
    ("ranks", "first_case"),
    [(2, 0), pytest.param(5, -1, marks=pytest.mark.thorough), pytest.param(5, 0, marks=pytest.mark.thorough)],
)
def test_results_do_not_depend_on_the_ranks_even_if_some_are_empty(ranks, first_case):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-c", ON_RANKS, str(first_case)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


def test_the_homogenised_value_weights_each_unit_by_its_factor():
    muscle = tissue(settings_of(fat={"thickness": 0}))
    values = np.repeat([2.0, -5.0], muscle.layout.sizes)
    np.testing.assert_allclose(
        muscle.homogenised(values), [2, -5] @ muscle.pool.factors.toarray(), atol=1e-12
    )


def test_a_current_stimulus_injects_its_charge_whenever_it_begins():
    stimulus = {"kind": "current", "profile": "rectangle", "current": 80, "duration": 0.11}
    muscle = tissue(settings_of(stimulus=stimulus, firing={"times": [[0.31], []]}))
    currents = [muscle.stimulus.current(0.025 * step, 0.025) for step in range(30)]
    assert 0.025 * sum(current.max() for current in currents if current is not None) == pytest.approx(
        80 * 0.11
    )


def test_the_velocity_is_measured_on_both_sides_of_a_junction_off_centre():
    long = {"geometry": {"shape": "box", "size": [0.6, 0.4, 6]}, "cells_across": [1, 1]}
    muscle = tissue(settings_of(muscle=long, units={"junction": 0.25}))
    monitor = PropagationMonitor(muscle)
    z, own = muscle.domain.line_mesh.points[muscle.layout.nodes, 2], muscle.layout.of_unit(0)
    for t in np.arange(1, 1500) / 100:  # fronts at 2 m/s to the start and at 4 m/s to the end
        muscle.membranes.voltage[own] = -35 + 20 * (
            t - 0.5 - np.maximum((1.5 - z[own]) / 0.2, (z[own] - 1.5) / 0.4)
        )
        monitor.sample(t)
    monitor.commit()
    assert monitor.unit_summaries()[0]["velocity_m_per_s"] == pytest.approx([2, 4])


def test_a_gauge_in_the_fat_is_the_same_with_the_fat_outside_the_system():
    settings = settings_of(numerics={"gauge": "fat-mean"}, fat={"sigma": 1e-6})
    whole = tissue(settings)
    anatomy = build_anatomy(settings.muscle, settings.fat)
    alone = Multidomain(anatomy, settings, [np.zeros(1), np.empty(0)], whole.domain.comm, with_fat=False)
    potential = advance(alone)
    assert difference(potential, advance(whole)[: len(potential)]) < 1e-3
