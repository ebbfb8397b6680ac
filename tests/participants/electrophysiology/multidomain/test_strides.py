"""Strides, calm membranes and the likeness of the fat, against one system that takes every step in full."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.run.stepping import steps_in_stride
from participants.electrophysiology.multidomain.model import Multidomain
from participants.fat_layer.volume_conductor import VolumeConductor
from tests.support import advance, difference, settings_of, tissue

LONG = {"geometry": {"shape": "box", "size": [0.6, 0.4, 6]}}


def take_stride(muscle, start, current=None):
    for step in range(3):
        muscle.pass_step(start + 0.025 * step, 0.025, current)
    muscle.begin_step(start + 0.075, 0.025)
    muscle.solve(current)
    muscle.end_step()


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"fat": {"skin_thickness": 0.1, "sides": ["y+", "x+", "y-", "x-"]}},
        {"numerics": {"scheme": "block"}},
        {"numerics": {"compartments": "elements"}},
        {"solver": {"method": "multigrid", "tolerance": 1e-5}},
    ],
)
def test_the_muscle_follows_the_fat_and_not_its_likeness(tables):
    """The fat conducts three times as well as the muscle supposes."""
    supposed = settings_of(**tables)
    true = settings_of(**tables | {"fat": tables.get("fat", {}) | {"sigma": 1.2}})
    anatomy, trains = build_anatomy(supposed.muscle, supposed.fat), [np.zeros(1), np.empty(0)]
    muscle = Multidomain(anatomy, supposed, trains, MPI.COMM_SELF, False, with_likeness=True)
    fat = VolumeConductor(build_anatomy(true.muscle, true.fat), true.fat, MPI.COMM_SELF)
    is_shared, current = anatomy.in_muscle[fat.nodes], np.zeros(muscle.potential.size)
    for start in 0.1 * np.arange(10):
        take_stride(muscle, start, muscle.extrapolate_defect(0.1))
        fat.potential.array[is_shared] = muscle.potential.array_r[fat.nodes[is_shared]]
        fat.solve()
        current[fat.nodes[is_shared]] = fat.current.array_r[is_shared]
        muscle.correct_defect(current, 0.1)
    right, wrong = (advance(tissue(settings), 1)[: len(current)] for settings in (true, supposed))
    assert difference(muscle.potential.array_r, right) < 0.1 * difference(wrong, right)


def test_the_likeness_keeps_the_muscle_and_a_constant_and_has_one_row_of_lines():
    settings = settings_of(fat={"cells": 4, "skin_thickness": 0.1})
    anatomy = build_anatomy(settings.muscle, settings.fat)
    interpolation, count = anatomy.passive_interpolation(), anatomy.in_muscle.sum()
    np.testing.assert_allclose(interpolation.sum(axis=1), 1)
    np.testing.assert_array_equal(interpolation.diagonal()[:count], 1)
    assert len(np.unique(interpolation.indices)) == count + 4 * anatomy.muscle.layers


@pytest.mark.parametrize(
    "tables",
    [
        {"membrane": {"model": "mammalian"}},
        {"membrane": {"model": "hodgkin-huxley-razumova", "method": "heun"}},
        {"stimulus": {"kind": "current"}},
    ],
)
def test_calm_membranes_wait_without_changing_the_result(tables):
    """The second unit fires within a stride."""
    settings = settings_of(muscle=LONG, firing={"times": [[0], [1.05]]}, **tables)
    muscle, whole = tissue(settings), tissue(settings)
    for start in 0.1 * np.arange(40):
        take_stride(muscle, start)
    assert 0 < difference(muscle.potential.array_r, advance(whole, 4)) < 3e-3
    np.testing.assert_allclose(
        muscle.membranes.voltage, whole.membranes.voltage, atol=2
    )  # 1 us of an upstroke
    np.testing.assert_allclose(muscle.membranes.stress(), whole.membranes.stress(), rtol=0.01, atol=1e-5)


@pytest.mark.parametrize(
    ("step", "interval", "window", "count"),
    [(0.025, 0.1, 1, 4), (0.05, 1, 0.2, 2), (0.005, 0.1, 1, 5), (0.025, 0.1, 0.05, 2), (0.03, 0.1, 0.3, 1)],
)
def test_a_stride_ends_at_each_sample_and_window(step, interval, window, count):
    settings = settings_of(time={"step": step}, output={"interval": interval})
    coupling = SimpleNamespace(schemes=[SimpleNamespace(window_size=window)])
    assert steps_in_stride(SimpleNamespace(settings=settings, coupling=coupling)) == count
