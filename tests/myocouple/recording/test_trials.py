"""Gestures and trials, from the settings to the files."""

import csv

import mne
import numpy as np
import pytest

import myocouple
from myocouple import InputError, Subject
from participants.common.anatomy.tetrahedral.sources.shapes import built_in
from participants.common.settings.sections.limb import LimbShape
from tests.myocouple.test_subject import BOX

PULLS = {key: value for key, value in BOX.items() if key != "time.end"} | {
    "units.count": 40,
    "gestures": {"weak": {"muscle": 0.2}, "strong": {"muscle": 0.6}},
    "trials": [{"gesture": ["weak", "strong"], "hold": 1000, "ramp": 100, "rest": 800, "variation": 0}],
}


def pools(keys):
    return {pool.muscle: pool for pool in Subject(settings=keys)._case.settings.pools()}


def test_each_sample_has_its_label_and_each_file_the_trials(tmp_path):
    Subject(settings=PULLS | {"recording.formats": ["csv", "bids"]}).record(out=tmp_path)
    made = myocouple.load(tmp_path)
    expected = np.select(
        [made.times < 1200, (made.times >= 2000) & (made.times < 3200)], ["weak", "strong"], ""
    )
    np.testing.assert_array_equal(made.labels, expected)
    assert len(made.emg) == 4 * 2048
    held = [
        made.force[(made.times > start + 500) & (made.times < start + 1100)].mean() for start in (0, 2000)
    ]
    assert np.divide(held, made.max_force) == pytest.approx([0.2, 0.6], abs=0.04)
    assert (tmp_path / "trials.csv").read_text().split()[1:] == ["weak,0,1200", "strong,2000,3200"]
    (events,) = tmp_path.glob("bids/sub-01/emg/*events.tsv")
    rows = list(csv.DictReader(events.read_text().splitlines(), delimiter="\t"))
    assert (np.diff([float(row["onset"]) for row in rows]) >= 0).all()
    assert len(rows) == 2 + sum(map(len, made.firings))
    trials = [("weak", 0, 1.2), ("strong", 2, 1.2)]
    assert [
        (x["trial_type"], float(x["onset"]), float(x["duration"])) for x in rows if x["unit_id"] == "n/a"
    ] == trials
    for raw in (mne.io.read_raw_bdf(next(events.parent.glob("*.bdf")), verbose=False), made.to_mne()):
        assert [
            (x["description"], x["onset"], x["duration"]) for x in raw.annotations if x["duration"]
        ] == trials


def test_the_levels_vary_as_asked_and_follow_the_seed():
    keys = PULLS | {"trials": [{"gesture": "weak", "repeat": 2000, "variation": 0.2}]}
    first, other = (
        np.array(pools(keys | {"firing.seed": seed})[None].firing.drive)[1::4, 1] for seed in (0, 1)
    )
    assert (first.mean(), first.std() / 0.2) == pytest.approx((0.2, (1.04**2 - 1) ** 0.5), rel=0.04)
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.1


def test_an_own_drive_adds_and_other_muscles_rest():
    keys = {"preset": "human-2", "limb.geometry": "upper-arm", "gestures.push.triceps": 0.4}
    keys |= {"trials": [{"gesture": "push", "variation": 0, "ramp": 0, "hold": 100}]}
    assert [pool.firing.drive for pool in pools(keys).values()][:2] == [0, 0]
    added = pools(keys | {"limb.muscles.triceps.firing.drive": 0.1})["triceps"].firing
    assert np.interp([50, 150], *np.transpose(added.drive)) == pytest.approx([0.5, 0.1])
    assert added.drive_is == "force"


def test_the_forearms_muscles_have_pools_and_bellies_and_rest():
    found, bellies = (
        pools({"limb.geometry": "forearm"}),
        built_in(LimbShape(shape="forearm"), 0.3, 0.15).bellies,
    )
    assert {*found, "flexor_carpi_radialis"} == {*bellies, None}
    assert {(pool.firing.drive, pool.units.filling) for pool in found.values()} == {(0, 1)}
    for name, belly in bellies.items():
        points = belly.fibres(300).points
        shared = [
            (np.maximum(x.outer_face(points), x.deep_face(points)) < 0)
            & (points[:, 2] > x.tips[0])
            & (points[:, 2] < x.tips[1])
            for x in bellies.values()
            if x is not belly
        ]
        assert np.any(shared, axis=0).mean() < 0.03, name


@pytest.mark.parametrize("shape", ["forearm", "thigh"])
def test_the_girth_is_that_of_the_skin(shape):
    given = LimbShape(shape=shape, girth=31.4159, length=30.0)
    (skin,) = built_in(given, 0.5, 0.1).parts[0][1]
    assert skin(np.array([[0, 5, 7.5]])) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trials": [{"gesture": "week"}]}, 'no gesture "week".\nDid you mean'),
        ({"gestures.weak.biceps": 0.1}, 'gestures.weak.biceps: there is no muscle "biceps"'),
        ({"firing.times": [[1]] * 40}, "whose firings are given"),
        ({"gestures.weak.muscle": 30}, "less than or equal to 1"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Subject(settings=PULLS | keys)


def test_an_early_end_is_said(caplog):
    assert Subject(settings=PULLS).record(2500).trials[-1].end == 2500
    assert "cuts the trials short" in caplog.text
