"""Fatigue against the published model's figures, closed forms, and people's endurance."""

import numpy as np
import pytest

from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.motor_units.drive import steady_forces
from participants.electrophysiology.motor_units.firing import activity

PUBLISHED = {
    "units": {"count": 120, "size_range": 100.0},
    "firing": {"recruitment_range": 50.0, "jitter": 0.0},
}
"""The pool of Potvin and Fuglevand (2017)."""


def pool(keys, fatigue=None, **firing):
    tables = {"fatigue": {"enabled": True} | (fatigue or {}), "firing": keys.get("firing", {}) | firing}
    return Settings.model_validate(keys | tables).pools()[0]


def pool_activity(pool, end):
    return activity([pool], end, [None])


def endurance(keys, share, limit):
    return pool_activity(pool(keys, drive=share, drive_is="force"), 1000 * limit).failures[0] / 1000


@pytest.mark.parametrize(("share", "seconds"), [(0.2, 511.4), (0.5, 95.4), (0.8, 14.7)])
def test_the_endurance_is_that_of_the_published_model(share, seconds):
    assert endurance(PUBLISHED, share, 1.05 * seconds) == pytest.approx(seconds, rel=0.01)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
def test_a_thigh_holds_a_force_as_long_as_people_do(share):
    people = 21.92 * share**-1.98
    thigh = {"preset": "human-2", "limb": {"geometry": "thigh"}}
    assert endurance(thigh, share, 1.5 * people) > people / 1.5


def test_a_tetanus_exhausts_a_unit_linearly_and_rest_restores_it_exponentially():
    keys = {"exhaustion_time": [20_000.0, 10_000.0], "recovery_time": 8000.0}
    tetanus = np.arange(0, 5000, 5.0).tolist()
    course = pool_activity(pool({"units": {"count": 2}}, keys, times=[tetanus] * 2), 14_000)
    assert course.capacities[[0, 20, 50]] == pytest.approx(
        np.array([[1, 1], [0.9, 0.8], [0.75, 0.5]]), abs=2e-3
    )
    assert (1 - course.capacities[135]) / (1 - course.capacities[55]) == pytest.approx(np.exp(-1), rel=1e-5)
    assert np.isnan(course.failures[0])


def test_the_last_units_rate_adapts_and_the_first_ones_does_not():
    drive = [[0, 1], [22_000, 1], [22_000, 0], [44_000, 0], [44_000, 1]]
    first, *_, last = pool_activity(pool(PUBLISHED, drive=drive), 45_000).trains

    def rate(times, at):
        return 1000 / np.diff(times)[times.searchsorted(at)]

    fall = 0.67 * (25 - 6) * (1 - np.exp(-1))
    assert rate(first, 21_800) == pytest.approx(rate(first, 0))
    assert [rate(last, at) for at in (0, 21_800, 44_000)] == pytest.approx(
        [25, 25 - fall, 25 - fall / np.e], rel=0.005
    )


def test_a_held_force_recruits_further_units():
    held = pool(PUBLISHED, drive=0.4, drive_is="force")
    onsets = np.array([times[0] for times in pool_activity(held, 100_000).trains if len(times)])
    rested = sum(
        len(times) > 0
        for times in pool_activity(
            pool(PUBLISHED, {"enabled": False}, drive=0.4, drive_is="force"), 1000
        ).trains
    )
    assert (onsets == 0).sum() == rested < len(onsets) - 3
    assert (np.diff(onsets) >= 0).all()


def test_the_same_firings_tire_a_pool_alike_when_they_are_given():
    driven = pool_activity(pool({}, drive=[[0, 0], [3000, 1], [4000, 0]]), 6000)
    given = pool_activity(pool({}, times=[times.tolist() for times in driven.trains]), 6000)
    np.testing.assert_array_equal(given.capacities, driven.capacities)
    assert driven.capacities.min() < 0.99


def test_a_pool_that_hardly_tires_follows_a_quick_drive_as_a_rested_one():
    keys = {"drive": [[0, 0], [150, 0.9], [420, 0.05], [700, 0.6]], "drive_is": "force"}
    tireless = {"exhaustion_time": [1e18, 1e18], "adaptation": 0.0}
    found, rested = (pool_activity(pool(PUBLISHED, x, **keys), 1000) for x in (tireless, {"enabled": False}))
    np.testing.assert_allclose(np.concatenate(found.trains), np.concatenate(rested.trains), atol=1e-6)
    assert np.isnan(found.failures[0])


@pytest.mark.parametrize("limb", ["thigh", "upper-arm"])
def test_a_large_muscle_recruits_up_to_four_fifths_of_its_force(limb):
    given = Settings.model_validate({"preset": "human-2", "limb": {"geometry": limb}})
    sizes, drives = np.geomspace(1, given.units.size_range, given.units.count), np.linspace(0, 1, 200)
    whole, last = (steady_forces(given.firing, given.units, x, drives) for x in (sizes, sizes == sizes[-1]))
    assert 0.75 < whole[last > 0][0] / whole[-1] < 0.9
