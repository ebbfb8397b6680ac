"""The features of space, joint firing and fatigue, on signals whose values are known."""

import csv
import importlib.util

import numpy as np
import pytest

from myocouple.commands.compare import compare
from myocouple.comparison.features import features, with_joint_firing
from myocouple.comparison.joint_firing import joint_features
from myocouple.comparison.measured import Hints
from myocouple.recording.formats.hdf5 import write_hdf5
from myocouple.recording.signals import Signals
from tests.support import shared_file

RATE, SECONDS = 1024, 10


def on_grid(emg, firings=(), spacing=0.8):
    rows, columns = np.indices(emg.shape[1:]).reshape(2, -1)
    positions, settings = (
        spacing * np.column_stack([columns, 0 * rows, rows]),
        {"electrodes": {"columns": emg.shape[2]}},
    )
    names, force = [f"c{n}" for n in range(len(rows))], np.ones(len(emg))
    return Signals(
        emg.reshape(len(emg), -1), RATE, names, list(firings), force, None, positions, settings=settings
    )


def with_common_part(share, seed=0):
    stream = np.random.default_rng(seed)
    own, common = stream.normal(size=(SECONDS * RATE, 9, 5)), stream.normal(size=(SECONDS * RATE, 1, 1))
    return 0.1 * (share**0.5 * common + (1 - share) ** 0.5 * own)


def slowing(loss):
    """Tones that travel at 4 m/s at first, and lose some share of that and of their frequency each second."""
    stream, times = np.random.default_rng(0), np.arange(SECONDS * RATE) / RATE
    clock = (times - loss * times**2 / 2)[:, None] - 0.002 * np.arange(7)
    tones = zip(np.linspace(60, 120, 25), stream.uniform(0, 7, 25), strict=True)
    wave = sum(np.sin(2 * np.pi * hertz * clock + phase) for hertz, phase in tones)
    return 0.01 * wave[..., None] * (1 + 2 * loss * times)[:, None, None]


def pool(shared, count=24):
    """Poisson's trains of 10 Hz, of whose firings some share is that of all."""
    stream = np.random.default_rng(0)
    common = stream.uniform(0, 60_000, round(600 * shared))
    return [np.sort([*common, *stream.uniform(0, 60_000, 600 - len(common))]) for _ in range(count)]


def test_a_common_part_gives_its_share_as_the_correlation_and_a_dead_channel_does_no_harm():
    emg = with_common_part(0.6)
    emg[:, 4, 1] = 0
    expected = {
        "correlation along, 32 mm": 0.6,
        "correlation along, 64 mm": 0.6,
        "correlation across, 32 mm": 0.6,
        "first component of 32 mm": 0.6 + 0.4 / 5,
        "RMS, SD at 8 mm over monopolar": 0.8**0.5,
    }
    values = features(on_grid(emg)).values
    assert {name: values[name] for name in expected} == pytest.approx(expected, abs=0.015)
    assert np.isnan(values["velocity (m/s)"])
    assert np.isnan(features(on_grid(emg, spacing=0.5)).values["correlation along, 64 mm"])


def test_the_trends_of_a_signal_that_slows_and_grows():
    values = features(on_grid(slowing(0.02)), 0, SECONDS).values
    assert values["velocity (m/s)"] == pytest.approx(3.6, rel=0.01)
    assert values["trend of velocity (%/s)"] == pytest.approx(-2, abs=0.05)
    assert values["trend of median frequency (%/s)"] == pytest.approx(-2, abs=0.3)
    assert values["trend of RMS (%/s)"] == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize("shared", [0, 0.1])
def test_shared_firings_give_their_coherence_and_their_excess(shared):
    values, _ = joint_features(pool(shared), 0, 60, 10)
    coherence = (10 * shared / (10 * shared + 1 - shared)) ** 2
    assert values["coherence, 15 to 35 Hz"] == pytest.approx(coherence, abs=0.03)
    assert values["excess of firings within 5 ms (%)"] == pytest.approx(100 * shared / 0.06, rel=0.05, abs=2)


def test_both_sides_get_groups_of_the_same_size():
    sides = {count: features(on_grid(slowing(0), pool(0.1, count)), 0, SECONDS) for count in (5, 24)}
    assert [x.values["units in a group of the coherence"] for x in with_joint_firing(sides).values()] == [
        2,
        2,
    ]


def test_it_says_which_features_tell_two_recordings_apart(tmp_path, capsys):
    for name, share, seed in (("a", 0.7, 0), ("b", 0.7, 1), ("c", 0.2, 2)):
        write_hdf5(tmp_path / f"{name}.h5", on_grid(with_common_part(share, seed), [np.ones(1)]))

    def told(other):
        compare([tmp_path / "a.h5", tmp_path / other], Hints(), None, None, None, None)
        _, *rows = csv.reader((tmp_path / "compare-apart.csv").read_text().splitlines())
        return {name: float(percent) for name, percent in rows}, capsys.readouterr().out

    assert "None of" in told("b.h5")[1]
    shares, printed = told("c.h5")
    assert shares["correlation along, 32 mm"] > 99.9
    assert shares["RMS, monopolar (uV)"] < 70
    assert "100%  correlation along, 32 mm" in printed


def test_they_agree_with_an_independent_script():
    spec = importlib.util.spec_from_file_location("reference", shared_file("reference/features.py"))
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    emg, trains = with_common_part(0.5)[:, :7] / 30 + slowing(0), pool(0.1)
    theirs = reference.of_grid(reference.clean(1000 * emg, RATE, 0), RATE, 10, 10)
    theirs |= reference.synchrony([times / 1000 for times in trains], 0, 60)
    ours = features(on_grid(emg, spacing=1.0), 0, SECONDS).values | joint_features(trains, 0, 60, 10)[0]
    names = {
        "sd/mono_8mm": "RMS, SD at 8 mm over monopolar",
        "r_along_32": "correlation along, 32 mm",
        "r_across_32": "correlation across, 32 mm",
        "pc1_32mm": "first component of 32 mm",
        "cv": "velocity (m/s)",
        "coh_1-4": "coherence, 1 to 4 Hz",
        "excess_5ms_%": "excess of firings within 5 ms (%)",
    }
    assert [ours[name] for name in names.values()] == pytest.approx([theirs[key] for key in names], rel=0.02)
