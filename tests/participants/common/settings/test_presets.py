"""What a preset and a tapered limb bring, and what gives way to a case's own keys."""

import pytest

from myocouple import InputError, Subject
from participants.common.settings.presets import PRESETS
from participants.common.settings.sections.muscle_case import Settings
from tests import support

THIGH = {"preset": "human-2", "limb.geometry": "thigh"}


def settings(keys):
    return Subject(settings=keys)._case.settings


def test_a_preset_changes_only_what_the_case_leaves_open():
    assert Settings().units.cm == 0.58
    for preset in ("human", "human-2"):
        given = settings({"preset": preset, "units": {"peak": 0.005, "am": 500}, "fat.thickness": 0})
        units = given.units
        assert (units.cm, units.largest_sum, units.filling, units.diameter) == (1, None, None, None)
        assert not given.fat.has_skin
    assert settings({"preset": "human", "units.filling": 1}).units.largest_sum is None
    assert settings(THIGH | {"limb.usual_sigma.skin": 2}).limb.usual_sigma == {"muscle": [7, 0.9], "skin": 2}


@pytest.mark.parametrize("preset", ["human", "human-2"])
def test_its_values_are_valid_and_documented(preset):
    for table, values in PRESETS[preset].items():
        keys = {f"{table}.{key}": value for key, value in values.items() if value is not None}
        settings(keys | ({"limb.geometry.shape": "thigh"} if table.startswith("limb") else {}))
        assert [
            key for key in keys if f"`{key}`" not in (support.ROOT / "docs" / "human.md").read_text()
        ] == []


def test_the_first_preset_keeps_its_plain_limb_and_its_one_pool():
    given = settings(THIGH | {"preset": "human"})
    assert (given.limb.geometry.tapered, given.limb.muscles, given.electrodes.reference) == (
        False,
        {},
        "skin",
    )
    assert (
        len(given.pools())
        == len(settings(THIGH | {"limb.geometry": {"shape": "thigh", "tapered": False}}).pools())
        == 1
    )


@pytest.mark.parametrize(
    ("keys", "synergists"),
    [
        ({}, ["quadriceps"]),
        ({"limb.geometry": "upper-arm"}, ["brachialis"]),
        ({"limb.active": "quadriceps"}, ["vastus_lateralis"]),
        ({"limb.active": "hamstrings"}, []),
        ({"limb.muscles.quadriceps.synergist": False}, []),
        ({"limb.muscles.hamstrings.synergist": True}, ["hamstrings", "quadriceps"]),
    ],
)
def test_synergists_take_the_active_muscles_drive_and_input(keys, synergists):
    active, *others = settings(
        THIGH | keys | {"firing": {"drive": 0.3, "drive_is": "force", "jitter": 0.02}}
    ).pools()
    assert [pool.muscle for pool in others] == synergists
    for pool in others:
        assert (pool.firing.drive, pool.firing.drive_is, pool.firing.jitter) == (0.3, "force", 0.02)
        assert pool.input_seed == active.input_seed != pool.firing.seed_for(pool.units)


def test_a_synergist_keeps_its_own_drive_and_is_silent_beside_given_firings():
    own = settings(THIGH | {"firing.drive": 0.3, "limb.muscles.quadriceps.firing.drive": 0.1})
    assert [pool.firing.drive for pool in own.pools()] == [0.3, 0.1]
    assert settings(THIGH | {"units.count": 1, "firing.times": [[0]]}).pools()[1].firing.drive == 0


def test_a_default_rate_gives_way_to_the_other_one():
    arm = THIGH | {"limb.geometry": "upper-arm"}
    for keys in ({"firing.peak_rate": [8, 8]}, {"firing.min_rate": 24, "limb.geometry": "thigh"}):
        assert all(
            pool.firing.min_rate <= min(pool.firing.peak_rate) for pool in settings(arm | keys).pools()
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (THIGH | {"limb.muscles.vastus_lateralis.synergist": True}, "synergist.*no effect on the active"),
        (THIGH | {"limb.usual_sigma.fat": [1, 2]}, "only a muscle has two"),
        ({"limb.geometry": {"shape": "cylinder", "radii": {"muscle": 1}, "tapered": True}}, "on a cylinder"),
        ({"units": {"filling": 1, "largest_sum": 0.3}}, "next to a filling"),
        ({"units.spread_along": 1}, "without a .limb."),
    ],
)
def test_keys_without_an_effect_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        settings(keys)
