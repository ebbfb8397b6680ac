"""What a myopathy and a neuropathy do to the fibres, the firings, the grid and the force."""

import numpy as np
import pytest

from myocouple import InputError, Subject, load
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.recording import FibreSettings
from participants.electrophysiology.motor_units.disease import survivors
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.single_fibres.fibres import FibrePopulation
from tests import support
from tests.myocouple import test_subject
from tests.participants.electrophysiology.motor_units.test_pool import BOX, pool


def factors(kind=None, severity=0.5):
    disease = {"disease": {"kind": kind, "severity": severity}} if kind else {}
    return pool(count=40, **disease).factors.toarray()


@pytest.mark.parametrize("kind", ["myopathy", "neuropathy"])
def test_a_severity_of_zero_is_health(kind):
    np.testing.assert_allclose(factors(kind, 0), factors())


def test_a_myopathy_loses_fibres_and_spreads_the_diameters_of_the_others():
    def fibres(**keys):
        population = FibrePopulation(
            pool(count=1, **keys), BOX.muscle, BOX.muscle.arc_lengths[:, -1], FibreSettings(), 0
        )
        return population.of_unit(0).diameters

    healthy, ill = fibres(), fibres(disease={"kind": "myopathy", "severity": 0.75})
    np.testing.assert_allclose(factors("myopathy", 0.75), 0.4 * factors())
    assert len(ill) == pytest.approx(0.4 * len(healthy), rel=0.02)
    assert np.log(ill).std() - np.log(healthy).std() == pytest.approx(0.75 * 0.25, rel=0.05)
    assert (ill**2).mean() == pytest.approx((healthy**2).mean(), rel=0.03)


def test_in_a_neuropathy_neighbours_take_over_most_fibres_of_the_lost_units():
    healthy, ill = factors(), factors("neuropathy")
    is_left = ill.any(axis=1)
    assert is_left.sum() == 22
    assert (ill[is_left] >= healthy[is_left]).all()
    assert not ill[healthy == 0].any()
    assert (ill.sum(axis=0) <= healthy.sum(axis=0) + 1e-12).all()
    has_room = healthy[is_left].sum(axis=0) > 0.2 * healthy.sum(axis=0)
    np.testing.assert_allclose(
        (ill - healthy)[is_left].sum(axis=0)[has_room],
        0.85 * healthy[~is_left].sum(axis=0)[has_room],
        atol=1e-12,
    )
    assert has_room.mean() > 0.5
    assert (ill.sum(axis=0) <= 6.0001 * healthy[is_left].sum(axis=0)).all()


def test_fibres_that_were_taken_over_fire_late_by_one_of_two_sprouts():
    ill = pool(count=40, disease={"kind": "neuropathy", "severity": 0.5})
    has_doubled = (ill.factors.toarray() > 2 * factors())[:, :: BOX.muscle.layers]
    assert has_doubled.any()
    np.testing.assert_array_equal(ill.delays > 0, has_doubled)
    assert ((ill.delays[has_doubled] >= 1) & (ill.delays[has_doubled] <= 4)).all()
    assert max(len(np.unique(delays[delays > 0])) for delays in ill.delays) == 2
    assert not pool(count=40, disease={"kind": "myopathy"}).delays.any()


def test_a_recording_holds_the_whole_potential_of_a_slow_sprout(monkeypatch, tmp_path):
    support.use_empty_cache(tmp_path, monkeypatch)
    monkeypatch.setattr("participants.electrophysiology.motor_units.disease._SPROUT_DELAY", (60, 60))
    keys = {"units": {"count": 12, "disease": {"kind": "neuropathy"}}, "needles": [{"depth": 0.4}]}
    made = Subject(settings=test_subject.BOX | keys).record()
    sizes, times = np.abs(made.muaps).max(axis=0), 1000 * np.arange(made.muaps.shape[1]) / made.rate
    assert (sizes[times > 60].max(axis=0) > 20 * sizes[(times > 45) & (times < 55)].max(axis=0)).all()


@pytest.mark.parametrize("count", [1, 2, 100])
def test_a_worse_neuropathy_loses_the_same_units_and_more_but_never_all(count):
    left = np.array(
        [
            survivors(UnitSettings(count=count, disease={"kind": "neuropathy", "severity": severity}))
            for severity in np.linspace(0, 1, 11)
        ]
    )
    assert (left[1:] <= left[:-1]).all()
    assert (left[0].sum(), left[-1].sum()) == (count, max(count // 10, 1))


@pytest.mark.parametrize("keys", [{"drive": 1}, {"times": [[5, 50]] * 10}])
def test_a_lost_unit_never_fires(keys):
    units = UnitSettings(count=10, disease={"kind": "neuropathy"})
    trains = firing_times(FiringSettings(**keys), units, 200)
    np.testing.assert_array_equal([len(times) > 0 for times in trains], survivors(units))


def test_both_act_on_the_grid_and_the_force():
    subject = Subject(settings=test_subject.BOX).replace({"units.count": 30, "firing.drive_is": "force"})
    healthy, myopathic, neuropathic = (
        subject.replace({"units.disease": {"kind": kind}} if kind else {}).record(2000, 0.4)
        for kind in (None, "myopathy", "neuropathy")
    )
    assert myopathic.max_force == pytest.approx(0.6 * healthy.max_force)
    assert 0.8 < neuropathic.max_force / healthy.max_force < 0.97
    for made in (myopathic, neuropathic):
        assert made.force[made.times > 1000].mean() / made.max_force == pytest.approx(0.4, abs=0.04)
    sizes = [np.ptp(made.muaps, axis=1).max(axis=1) for made in (healthy, myopathic, neuropathic)]
    is_left = sizes[2] > 0
    assert sizes[1].sum() < 0.8 * sizes[0].sum()
    assert sizes[2].sum() > 1.3 * sizes[0][is_left].sum()


def test_a_run_has_only_the_units_that_are_left(tmp_path):
    case = support.small_case(tmp_path)
    overrides = support.sets('units.disease={ kind = "neuropathy" }', "needles=[{}]")
    done = support.myocouple("run", case, *overrides, report=True)
    assert "Only myocouple record uses needles" in done.stdout + done.stderr
    is_left = survivors(UnitSettings(count=2, disease={"kind": "neuropathy"}))
    made = load(case / "results")
    assert [len(times) for times in made.firings] == list(is_left)
    assert made.emg.any()


@pytest.mark.parametrize(
    "disease", [{"kind": "myopaty"}, {"kind": "myopathy", "severity": 60}, {"severity": 1}]
)
def test_an_unknown_disease_is_refused(disease):
    with pytest.raises(InputError, match=r"units\.disease"):
        Subject(settings={"units.disease": disease})
