"""`Subject`, settings from Python, and what a recording can do."""

import logging
import sys

import numpy as np
import pytest

import myocouple
from myocouple import InputError, Subject
from tests.limbs import SMALL_LIMB, write_case
from tests.support import difference, use_empty_cache

BOX = {
    "muscle": {"geometry": "box", "cells_across": [4, 2], "cell_length": 0.1},
    "fat.cells": 1,
    "fibres.wave": "rosenfalck",
    "units": {"count": 5},
    "electrodes": {"rows": 5, "columns": 3, "spacing": 0.4},
    "time.end": 300,
}
TWO_MUSCLES = {
    "limb.geometry.radii": {"deep_muscle": 0.6, "muscle": 1, "fat": 1.3},
    "limb.muscles.deep_muscle.units.count": 3,
}


@pytest.fixture(scope="module")
def box():
    return Subject(settings=BOX)


@pytest.fixture(scope="module")
def limb_case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("limb"))


@pytest.fixture(scope="module")
def limb(limb_case):
    return Subject(limb_case)


def assert_same_units(one, other):
    for name, values in one.units.items():
        np.testing.assert_array_equal(other.units[name], values, err_msg=name)


def test_a_case_needs_no_folder_and_takes_nothing_from_the_working_one(box, tmp_path, monkeypatch):
    (tmp_path / "precice-config.xml").write_text("not read")
    monkeypatch.chdir(tmp_path)
    np.testing.assert_array_equal(myocouple.record(settings=BOX).emg, box.record().emg)
    with pytest.raises(InputError, match="the recording has no end"):
        Subject().record()
    np.testing.assert_array_equal(box.record(out="results").emg, box.record().emg)


def test_a_muscle_has_the_measures_of_its_shape(box, limb):
    muscle = box.muscles["muscle"]
    assert (muscle.volume, muscle.pcsa, muscle.max_force) == pytest.approx((8, 2, 14.6))
    np.testing.assert_allclose(muscle.fibre_lengths, 4)
    muscle = limb.muscles["muscle"]
    assert (muscle.volume, muscle.pcsa) == pytest.approx((6 * np.pi, np.pi), rel=0.01)
    np.testing.assert_allclose(muscle.fibre_lengths, 6, rtol=0.01)


def test_a_seed_gives_another_trial_of_the_same_subject(box):
    noisy = box.replace({"recording.noise": 0.001})
    usual, same, other = (noisy.record(drive=0.5, seed=seed) for seed in (None, 0, 2))
    np.testing.assert_array_equal(same.emg, usual.emg)
    np.testing.assert_array_equal(other.muaps, usual.muaps)
    assert not np.array_equal(other.firings[0], usual.firings[0])
    assert not np.array_equal(*(noisy.record(drive=0, seed=seed).emg for seed in (0, 2)))


@pytest.mark.parametrize(("name", "step"), [("box", 0.4), ("limb", 0.5)])
def test_a_shift_moves_the_grid_and_leaves_the_subject(name, step, request):
    subject = request.getfixturevalue(name)
    usual, moved = subject.record(), subject.replace({"electrodes.shift": [step, -step]}).record()
    assert_same_units(usual, moved)
    before, after = (made.emg.reshape(-1, *made.grid) for made in (usual, moved))
    assert difference(after[:, :-1, 1:], before[:, 1:, :-1]) < 0.02
    assert subject.settings["electrodes"]["shift"] == [0, 0]


def test_small_shifts_on_a_limb_are_interpolated_from_one_lattice(monkeypatch, caplog, tmp_path):
    use_empty_cache(tmp_path, monkeypatch)
    geometry = {"shape": "cylinder", "length": 9, "radii": {"muscle": 0.8, "fat": 1.8}}
    grid = {"rows": 3, "columns": 2, "spacing": 0.5, "montage": "single-differential", "shift": [1.3, -0.7]}
    keys = {"limb": {"geometry": geometry, "cell_size": 1}, "electrodes": grid}
    subject = Subject(settings=keys | {"units.count": 3, "fibres.wave": "rosenfalck", "time.end": 200})
    interpolated = subject.record()
    caplog.clear()
    with caplog.at_level("INFO"):
        subject.replace({"electrodes.shift": [-2, 2]}).record()
    assert "lattice" in caplog.text
    assert "Solving" not in caplog.text
    monkeypatch.setattr("participants.electrophysiology.patch.REACH", 0)
    solved = subject.replace({}).record()
    assert_same_units(solved, interpolated)
    assert solved.channels == interpolated.channels
    np.testing.assert_allclose(interpolated.positions, solved.positions, atol=0.03)
    assert 0 < difference(interpolated.emg, solved.emg) < 0.03


def test_a_replaced_subject_shares_the_stages_that_it_can(limb_case, caplog, monkeypatch, tmp_path):
    use_empty_cache(tmp_path, monkeypatch)
    caplog.set_level(logging.INFO)
    limb = Subject(limb_case)
    limb.record()
    assert "Building" in caplog.text
    assert "Solving" in caplog.text
    caplog.clear()
    limb.replace({"firing.jitter": 0.1, "recording.noise": 0.1, "mechanics.max_stress": 9}).record(
        100, 0.2, 4
    )
    assert "Building" not in caplog.text
    limb.replace({"units.count": 2}).record()
    assert "Building" in caplog.text
    assert "Solving" not in caplog.text


def test_a_grid_turns_and_a_reference_is_subtracted_on_a_layered_muscle(box):
    usual = box.replace({"electrodes.rows": 3}).record()
    turned = box.replace({"electrodes": {"rows": 3, "angle": 90, "position": [1, 1.3, 2]}}).record()
    order = [np.linalg.norm(usual.positions - position, axis=1).argmin() for position in turned.positions]
    assert sorted(order) == list(range(9)) != order
    np.testing.assert_allclose(turned.emg, usual.emg[:, order], atol=1e-5)
    referred = box.replace({"electrodes": {"rows": 3, "reference": "r0c1"}}).record()
    assert difference(referred.emg, usual.emg - usual.emg[:, [1]]) < 1e-3


def test_rings_go_round_a_layered_muscle(box):
    rings = {
        "muscle.geometry": {"shape": "fusiform", "size": [2, 2, 4], "taper": 1},
        "muscle.cells_across": [6, 6],
    }
    rings |= {"electrodes": {"layout": "rings", "rows": 1, "columns": 4}}
    positions = box.replace(rings | {"fat.sides": ["y+", "x+", "y-", "x-"]}).lead_field().positions
    np.testing.assert_allclose(
        np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1), 1.3 * 2**0.5, rtol=0.02
    )
    with pytest.raises(InputError, match="skin all round"):
        box.replace(rings).lead_field()


def test_the_top_tables_are_shorthand_for_the_active_muscle(limb):
    stretch = [[0, 1], [200, 0.97]]
    short = limb.replace({"units.seed": 2, "firing.drive": 0.4, "mechanics.stretch": stretch}).record()
    own = {"units": {"seed": 2}, "firing": {"drive": 0.4}, "stretch": stretch}
    np.testing.assert_array_equal(limb.replace({"limb.muscles.muscle": own}).record().emg, short.emg)


def test_an_override_beats_the_same_key_under_its_other_name(limb, tmp_path):
    own = limb.replace({"limb.muscles.muscle": {"units": {"count": 3}, "firing": {"drive": 0.4}}})
    assert own.settings["units"]["count"] == 3
    for drive in (0.2, {"muscle": 0.2}):
        assert own.record(drive=drive).settings["firing"]["drive"] == 0.2
    with pytest.raises(InputError, match=r"case\.toml:6: units\.count: is also set as limb\.muscles\.muscle"):
        Subject(write_case(tmp_path, SMALL_LIMB + "[limb.muscles.muscle]\nunits.count = 3"))


def test_each_muscle_has_its_own_drive_and_stretch(limb):
    pair = limb.replace(TWO_MUSCLES)
    stretched = pair.replace({"limb.muscles.deep_muscle.stretch": [[0, 0.9]]})
    drives = {"muscle": 0, "deep_muscle": 1}
    usual, short = pair.record(drive=drives), stretched.record(drive=drives)
    assert not usual.force.any()
    parabola = 1 - ((np.array([1, 0.9]) / 1.2 - 1) / 0.4) ** 2
    np.testing.assert_allclose(
        short.other_forces["deep_muscle"] * parabola[0],
        usual.other_forces["deep_muscle"] * parabola[1],
        rtol=1e-5,
    )
    assert difference(short.emg, usual.emg) > 0.2
    surface = {"muscle": 1, "deep_muscle": 0}
    assert difference(stretched.record(drive=surface).emg, pair.record(drive=surface).emg) < 2e-3
    with pytest.raises(InputError, match=r'no muscle "musle".*\nDid you mean "muscle"'):
        pair.record(drive={"musle": 1})


def test_nested_settings_keep_the_other_keys_unless_these_contradict_them(limb, caplog):
    assert limb.replace({"units": {"seed": 7}}).settings == limb.replace({"units.seed": 7}).settings
    assert (
        limb.replace({"limb": {"geometry": {"length": 7}}}).settings["limb"]["geometry"]["radii"]["fat"]
        == 1.3
    )
    assert limb.replace({"limb.geometry": {"shape": "thigh"}}).settings["limb"]["geometry"]["radii"] == {}
    assert not caplog.text
    given = limb.replace({"firing.drive": 0.3}).replace({"firing": {"times": [[1]] * 5}})
    assert given.settings["firing"]["times"] == [[1]] * 5
    assert "replaces the case's whole table" in caplog.text


@pytest.mark.parametrize(
    ("call", "start"),
    [
        (lambda s: s.replace({"firing.times": [np.arange(-1, 1e4)] * 5}), 'settings["firing.times"]: '),
        (lambda s: s.replace({"firing": {"times": [np.arange(1e4)]}}).record(), 'settings["firing"]: '),
        (lambda s: s.replace({"units": {"cont": 3}}), 'settings["units"]: units.cont: there is no such key'),
        (lambda s: s.replace({"units.seed": [object()] * 999}), 'settings["units.seed"]: '),
        (lambda s: s.record(drive=np.linspace(0, 1, 9999)), "drive: firing.drive"),
        (lambda s: s.record(end=-1), "end: time.end: "),
        (lambda s: s.replace({"electrodes.shift": [9, 0]}).record(), 'settings["electrodes.shift"]: '),
        (lambda s: Subject(BOX), "case: "),
        (lambda s: s.record().plot(400), "plot: "),
    ],
)
def test_an_error_speaks_of_python_and_is_short(box, call, start):
    with pytest.raises(InputError) as error:
        call(box)
    assert str(error.value).startswith(start)
    assert len(str(error.value)) < 500


def test_a_run_takes_long_arrays_and_its_errors_speak_of_python(tmp_path):
    case = write_case(tmp_path, "coupling = false\ntime.end = 1\nmuscle.geometry = 'box'\nunits.count = 1")
    with pytest.raises(myocouple.SimulationError, match=r'^settings\["muscle"\]: muscle.cell_length'):
        myocouple.run(case, {"firing.times": [np.arange(0, 4e4, 1.1)], "muscle": {"cell_length": 1}})


def test_a_recording_goes_to_mne_in_volts(box, monkeypatch):
    made = box.record()
    raw = made.to_mne()
    np.testing.assert_allclose(raw.get_data("emg", units="mV").T, made.emg, rtol=1e-6)
    np.testing.assert_array_equal(raw.get_data("force")[0], made.force)
    assert raw.info["sfreq"] == made.rate
    onsets = raw.annotations.onset[raw.annotations.description == "MU3"]
    np.testing.assert_allclose(1000 * onsets, made.firings[3], atol=1e-3)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match="pip install mne"):
        made.to_mne()


def test_a_plot_has_the_emg_the_firings_and_the_force(box):
    made = box.record(20_000)
    emg, firings, force = made.plot().axes
    assert [label.get_text() for label in emg.get_yticklabels()] == made.channels[1::3]
    assert np.ptp(emg.lines[0].get_ydata()) == pytest.approx(np.ptp(made.emg[:, 1]))
    assert len(firings.lines[0].get_xdata()) == sum(map(len, made.firings))
    assert force.lines[0].get_ydata().max() == made.force.max()
