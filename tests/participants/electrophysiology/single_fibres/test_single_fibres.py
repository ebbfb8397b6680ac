"""Waves and unit potentials against direct sums over a cable's voltage."""

from itertools import islice

import numpy as np
import pytest

from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.errors import InputError
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.membrane import MembraneModel, Membranes
from participants.electrophysiology.motor_units.pool import build_pool
from participants.electrophysiology.player import OVERSAMPLING
from participants.electrophysiology.single_fibres.cable import cable_voltages
from participants.electrophysiology.single_fibres.fibres import FibrePopulation, Fibres
from participants.electrophysiology.single_fibres.potentials import (
    Paths,
    Window,
    unit_potential,
)
from participants.electrophysiology.single_fibres.wave import waves_of
from participants.electrophysiology.stepper import against_aliasing
from tests.support import difference

ACROSS = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
BUNDLE = FibreBundle.of(
    np.array([[[x, y, z] for z in (0, 4, 8)] for x, y in ACROSS]), np.full(2000, 32 / 2000)
)


def pool_of(**tables):
    settings = Settings.model_validate({"units": {"count": 2}} | tables)
    return build_pool(BUNDLE, BUNDLE.mid_section(np.array([0, 2, 4])), settings.units), settings


@pytest.mark.parametrize("tables", [{}, {"preset": "human"}, {"stimulus": {"kind": "current"}}])
@pytest.mark.parametrize(("half", "scale"), [(1.0, 1.0), (4.0, 1.0), (2.0, 1.015)])
def test_a_fibre_gives_what_its_own_cable_would(tables, half, scale):
    """Its birth and its extinction too, with another length and diameter than the wave was made from."""
    pool, settings = pool_of(**tables)
    wave, nodes = waves_of(pool, settings)[0], round(half / 0.025) + 1
    s = np.linspace(0, 2 * half, 2 * nodes - 1)
    fields = 1 / np.hypot(s[:, None] - np.linspace(half, 2 * half + 1, 8), 0.8)
    slopes = np.diff(fields, axis=0) / 0.025
    fibre = Fibres(
        np.array([0]), *np.array([[0], [half], [2 * half], [scale**2 * wave.diameter], [1.0], [0]])
    )
    window = Window.holding([wave], half / wave.velocity, 4000)
    ours = unit_potential(fibre, wave, Paths(s[None], slopes[None].astype(np.float32)), 1.0, window)[
        ::OVERSAMPLING
    ]

    cable = cable_voltages(
        MembraneModel(settings.membrane), settings, pool.am[:1] / scale**2, pool.cm[:1], nodes
    )
    voltage = np.array([frame[0] for frame in islice(cable, 10 * (window.samples - window.delay))])
    direct = np.pad(
        -np.diff(np.hstack([voltage[:, :0:-1], voltage]), axis=1) @ slopes, ((10 * window.delay, 0), (0, 0))
    )
    filtered = np.fft.irfft(
        np.fft.rfft(direct, axis=0) * against_aliasing(10 * np.fft.rfftfreq(len(direct)))[:, None], axis=0
    )
    assert difference(ours, filtered[::10]) < (0.01 if half == 4 else 0.02)


def test_a_fibre_on_a_sprout_gives_the_same_potential_later():
    pool, settings = pool_of()
    wave, s = waves_of(pool, settings)[0], np.linspace(0, 4, 161)
    paths = Paths(s[None], (np.diff(1 / np.hypot(s - 3, 0.2)) / 0.025)[None, :, None].astype(np.float32))
    window = Window.holding([wave], 3 + 2 / wave.velocity, 4000)

    def potential(*delays):
        columns = np.array([[0, 2, 4, wave.diameter, 1.0, delay] for delay in delays]).T.copy()
        return unit_potential(Fibres(np.zeros(len(delays), int), *columns), wave, paths, 1.0, window)

    prompt = potential(0)
    assert difference(potential(3, 0, 3), prompt + 2 * np.roll(prompt, 12 * OVERSAMPLING, axis=0)) < 1e-5


def test_the_velocity_rises_with_the_root_of_the_diameter():
    pool, settings = pool_of(
        preset="human",
        units={"count": 2, "diameter": [55, 110]},
        muscle={"cell_length": 0.005},
        time={"step": 0.005},
    )
    thin, thick = (10 * wave.velocity for wave in waves_of(pool, settings))
    assert thick / thin == pytest.approx(2**0.5, rel=2e-3)
    assert thin == pytest.approx(4.01, rel=0.02)


def test_a_firing_that_starts_no_wave_is_an_error():
    with pytest.raises(InputError, match="starts no action potential"):
        waves_of(*pool_of(stimulus={"voltage": -72.0}))


@pytest.mark.parametrize("count", [None, 30_000])
def test_fibres_fill_their_territory_with_the_scatter_that_is_set(count):
    units = {
        "count": 1,
        "centres": [[0.5, 0.5]],
        "spread_cm": 0.25,
        "peak": 0.5,
        "diameter": [50, 50],
        "junction": 0.4,
        "junction_scatter": 0,
    }
    pool, settings = pool_of(
        units=units, fibres={"count": count, "diameter_scatter": 0.1, "junction_spread": 0.3, "end_spread": 1}
    )
    fibres = FibrePopulation(pool, BUNDLE, BUNDLE.lengths, settings.fibres, 0).of_unit(0)
    assert fibres.areas.sum() == pytest.approx(0.5 * 2 * np.pi * 0.25**2, rel=0.08)
    assert len(fibres.paths) == pytest.approx(count or fibres.areas.sum() / (np.pi * 25e-4**2), abs=1)
    np.testing.assert_allclose(ACROSS[fibres.paths].std(axis=0), 0.25, rtol=0.08)
    found = (
        fibres.diameters.std() / 50e-4,
        fibres.junctions.mean(),
        fibres.junctions.std(),
        fibres.starts.mean(),
        fibres.ends.mean(),
    )
    np.testing.assert_allclose(found, [0.1, 3.2, 0.3, 0.5, 7.5], rtol=0.04)


@pytest.mark.parametrize("rate", [10, 50])
def test_the_mammalian_fibre_follows_a_train(rate):
    """Every firing reaches the end of a cable, with the size and the delay of the first."""
    model = MembraneModel(Settings(preset="human").membrane)
    cells, ends, dt = Membranes(model, [80], [1.0]), [], 0.025
    sides = np.diff(np.eye(80), axis=0)
    implicit = np.linalg.inv(np.eye(80) + dt * 8.93 / 727 / 0.025**2 * sides.T @ sides)
    assert np.abs(cells.state[:, 0] - rested(model)).max() < 0.01
    for step in range(5 * round(1000 / rate / dt)):
        if step % round(1000 / rate / dt) == 0:
            cells.voltage[:6] = 20
        cells.step(step * dt, dt)
        cells.voltage = implicit @ cells.voltage
        ends.append(cells.voltage[70])
    by_firing = np.reshape(ends, (5, -1))
    np.testing.assert_allclose(by_firing.max(axis=1), by_firing[0].max(), atol=2)
    assert by_firing[0].max() > 30
    assert np.ptp(by_firing.argmax(axis=1)) <= 4
    assert by_firing.min() > -85.5


def rested(model):
    cell = Membranes(model, [1], [1.0])
    cell.step(0, 200)
    return cell.state[:, 0]


def test_its_twitch_peaks_at_the_twitch_time():
    settings = Settings.model_validate(
        {"membrane": {"model": "mammalian", "constants": {"twitch_time": [90, 30]}}}
    )
    cells, stresses = Membranes(MembraneModel(settings.membrane), [1, 1], [1.0, 1.0]), []
    cells.voltage = 0
    for t in range(200):
        cells.step(t, 1)
        stresses.append(cells.stress())
    np.testing.assert_allclose(np.argmax(stresses, axis=0), [90, 30], atol=2)
    np.testing.assert_allclose(np.max(stresses, axis=0), 0.2, atol=0.06)
