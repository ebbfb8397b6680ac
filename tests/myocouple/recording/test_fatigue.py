"""What fatigue does to a recording's potentials and force, and what the recording keeps of it."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import myocouple
from myocouple import Subject
from tests.myocouple.test_subject import BOX
from tests.support import difference

TETANUS = np.arange(0, 500, 2.0).tolist()
HALF_SPENT = BOX | {
    "units": {"count": 1},
    "recording.rate": 10_000,
    "time.end": 2500,
    "mechanics.force_length": False,
    "firing.times": [[*TETANUS, 1500]],
    "fatigue": {"enabled": True, "exhaustion_time": [1000, 1000], "recovery_time": 1e9},
}
"""Half a second of a tetanus takes half of the unit's capacity. A single firing follows."""


def last_firing(**keys):
    made = Subject(settings=HALF_SPENT).replace({"fatigue": keys}).record()
    assert made.fatigue.capacity[15, 0] == pytest.approx(
        0.5 - 0.027, abs=0.005
    )  # the first twitch is unfused
    return made, 1 - made.fatigue.capacity[15, 0], made.times[15_000:] - 1500


def test_a_slowed_unit_plays_its_potential_more_slowly():
    made, lost, times = last_firing(velocity_loss=0.4, widening=0)
    speed, rested = 1 - 0.4 * lost, made.muaps[0]
    expected = CubicSpline(times[: len(rested)], rested)(speed * times[: len(rested)])
    assert difference(made.emg[15_000:][: len(rested)], expected) < 0.01
    assert made.fatigue.velocity[15, 0] == pytest.approx(speed * made.units["velocity"][0])


def test_its_tail_is_an_exponential_of_that_time_constant():
    (plain, *_), (wide, lost, _) = (last_firing(velocity_loss=0, widening=x) for x in (0, 6))
    before, after = (
        np.fft.rfft(made.emg[14_000:24_000, 1].astype(float))[[20, 50, 100]] for made in (plain, wide)
    )
    expected = 1 / (1 + 2j * np.pi * np.array([20, 50, 100]) * 6e-3 * lost)
    assert after / before == pytest.approx(expected, rel=0.04)


def test_its_twitch_is_weaker_and_longer():
    made, lost, times = last_firing(twitch_slowing=0.5)
    rise = made.units["twitch_time"][0] * (1 + 0.5 * lost)
    peak = (1 - lost) * made.units["tetanic_force"][0] * -np.expm1(-2 * 0.4**3) / 0.4 / np.e
    assert difference(made.force[15_000:], peak * times / rise * np.exp(1 - times / rise)) < 0.02


def test_a_force_is_held_until_the_task_fails_and_the_file_keeps_it(tmp_path):
    keys = {
        "units.count": 40,
        "time.end": 12_000,
        "firing": {"drive": 0.5, "drive_is": "force", "jitter": 0.05},
    }
    keys["fatigue"] = {"enabled": True, "exhaustion_time": [20_000, 10_000]}
    subject = Subject(settings=BOX).replace(keys)
    made, loaded = subject.record(), subject.record(out=tmp_path)
    failure = made.fatigue.failure

    def force(start):
        return made.force[(made.times > start) & (made.times < start + 1000)].mean() / made.max_force

    assert 4000 < failure < 10_000
    assert [force(500), force(failure - 1000)] == pytest.approx([0.5, 0.5], abs=0.03)
    assert force(11_000) < 0.4
    assert isinstance(loaded.fatigue, myocouple.Fatigue)
    assert loaded.fatigue.failures == {"muscle": failure}
    for name in ("times", "capacity", "velocity"):
        np.testing.assert_array_equal(getattr(loaded.fatigue, name), getattr(made.fatigue, name))
    assert f"muscle at {failure / 1000:g} s" in (tmp_path / "report.html").read_text()
    assert subject.record(end=1000).fatigue.failure is None


def test_keys_of_fatigue_are_not_silently_ignored(caplog):
    assert Subject(settings=BOX | {"fatigue.widening": 2}).record().fatigue is None
    assert "fatigue.widening has no effect unless fatigue.enabled" in caplog.text
