"""Needles: their lead fields against closed forms, their single fibres, jitter, and what they refuse."""

import logging

from mpi4py import MPI

import numpy as np
import pytest
from scipy.spatial import KDTree

import myocouple
from benchmarks.validation.needles import BOX as LAYERS
from benchmarks.validation.needles import CYLINDER, along_fibre, fibre_potential, unbounded
from myocouple import InputError, Subject
from myocouple.recording import stages
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.single_fibres.near_fibres import JITTERING, near_fibres
from tests import support
from tests.limbs import SMALL_LIMB, write_case
from tests.myocouple.recording.test_stream import TIRING, assert_same, durations
from tests.myocouple.test_subject import BOX, TWO_MUSCLES
from tests.support import difference

DISTANCES = 0.01, 0.05, 0.1
SMALL_CYLINDER = CYLINDER | {
    "limb.geometry": {"shape": "cylinder", "length": 9, "radii": {"muscle": 2.5}},
    "limb.cell_size": 0.8,
}
SPARSE = {
    "muscle": {
        "geometry": {"shape": "box", "size": [3, 3, 8]},
        "cells_across": [8, 8],
        "cell_length": 0.2,
        "sigma_e": [3.2, 0.63],
        "sigma_i": 10.1,
    },
    "fat": {"thickness": 0},
    "fibres": {"wave": "rosenfalck"},
    "units": {"count": 1, "centres": [[0.5, 0.5]], "spread_cm": 5, "largest_sum": 0.01, "junction": 0.3},
    "electrodes": {"rows": 1, "columns": 1},
    "recording": {"rate": 50_000},
    "needles": [{"kind": "monopolar", "tip": [1.5, 1.5, 5]}],
}
"""One unit with a hundredth of the fibres, which bring the conductivity along them to 3.3 mS/cm."""


@pytest.fixture(scope="module")
def limb_case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("limb"))


def near(keys, centre):
    settings = Settings.model_validate(keys)
    anatomy = stages.anatomy(settings)
    (units,) = stages.motor_units(anatomy, settings)
    return near_fibres(anatomy, units.muscle.name, units.fibres, units.tracks[0], np.array(centre))


def test_the_closed_form_gives_the_published_amplitudes():
    found = [np.ptp(fibre_potential(unbounded(distance))) for distance in DISTANCES]
    assert found == pytest.approx([1117, 208.7, 64.06], rel=1e-3)


@pytest.mark.parametrize(("keys", "inwards"), [(SMALL_CYLINDER, [-1, 0, 0]), (LAYERS, [0, -1, 0])])
def test_a_fibre_gives_the_closed_form_and_near_a_bare_surface_its_mirror_image_too(keys, inwards):
    depths = 2, 0.3, 0.1
    needles = [{"name": str(x), "kind": "monopolar", "depth": x, "entry": [0.5, 0.5]} for x in depths]
    field = Subject(settings=keys | {"needles": needles}).lead_field()
    for column, depth in enumerate(depths, 1):
        for distance in DISTANCES:
            found = fibre_potential(along_fibre(field, column, distance * np.array(inwards)))
            expected = fibre_potential(unbounded(distance) + unbounded(distance + 2 * depth))
            assert np.ptp(found - expected) < 0.04 * np.ptp(expected), (depth, distance)


def test_a_needle_against_its_cannula_is_selective_and_takes_no_reference():
    tip = {"depth": 1.5, "entry": [0.5, 0.5]}
    needles = [tip | {"name": kind, "kind": kind} for kind in ("monopolar", "concentric", "single-fibre")]
    subject = Subject(settings=SMALL_CYLINDER | {"needles": needles})
    field, other = (subject.replace({"electrodes.reference": x}).lead_field() for x in ("skin", "end"))
    points = field.positions[1] + np.outer([0.05, 0.3, 0.6, 1.5], [0, 1, 0])
    monopolar, concentric, single = field(points)[:, 1:].T
    assert np.abs(other(points)[:, 1] - monopolar).max() > 1e-3
    np.testing.assert_allclose(other(points)[:, 2:], field(points)[:, 2:], atol=2e-5)

    def against_shaft(start, end):
        """A point less a line, mirrored in a flat skin 1.5 cm from the point. The real one is round."""
        gaps, k = points[:, 1] - field.positions[1, 1], 4 * np.pi * np.sqrt(3.3 * 0.63)
        line = np.arcsinh((2 * end - start) / gaps) - np.arcsinh(start / gaps)
        return (1 / gaps + 1 / np.hypot(gaps, 2 * end) - line / (end - start)) / k

    np.testing.assert_allclose(concentric[:2], against_shaft(0, 1.5)[:2], rtol=0.07)
    np.testing.assert_allclose(single[:2], against_shaft(-0.3, 1.5)[:2], rtol=0.07)


def test_a_contact_that_is_raised_to_the_skin_meets_the_electrode_there(limb_case):
    subject = Subject(limb_case, {"electrodes.rows": 1, "electrodes.columns": 1, "recording.rate": 10_240})
    (electrode,) = subject.lead_field().positions
    needle = {"kind": "array", "tip": (electrode * [0.7, 0.7, 1]).tolist(), "entry": electrode.tolist()}
    spacing = np.linalg.norm(needle["tip"] - electrode) / 4
    made = subject.replace({"needles": [needle | {"contacts": 5, "spacing": spacing}]}).record(drive=1)
    gaps = [difference(emg, made.emg[:, 0]) for emg in made.emg[:, 1:].T]
    np.testing.assert_allclose(made.positions[-1], electrode, atol=1e-6)
    assert (np.diff(gaps) < 0).all()
    assert gaps[0] > 0.3
    assert gaps[-1] < 1e-3


@pytest.mark.parametrize("filling", [0.1, 0.8])
def test_near_fibres_have_their_true_density_however_few_stand_for_the_others(filling):
    units = SPARSE["units"] | {"largest_sum": filling, "spread_cm": 50, "diameter": [50, 50]}
    found = near(SPARSE | {"units": units, "fibres": {"count": 100}}, [1.4, 1.55, 5])
    for radius in (JITTERING, 0.25):
        expected = filling * (radius / 0.0025) ** 2
        assert np.count_nonzero(found.distances < radius) == pytest.approx(expected, abs=3 * expected**0.5)
    shared = filling * (3 / 8) ** 2 * (1 - found.shared).sum()
    assert found.fibres.areas.sum() == pytest.approx(shared, rel=0.1)


def test_two_contacts_find_the_same_fibres():
    keys = SPARSE | {"units": SPARSE["units"] | {"largest_sum": 0.3}}
    one, other = near(keys, [1.5, 1.5, 5]), near(keys, [1.53, 1.5, 6])
    close = one.distances < 0.05
    _, first, second = np.intersect1d(one.labels[close], other.labels, return_indices=True)
    assert len(first) == close.sum() > 30
    np.testing.assert_array_equal(one.fibres.diameters[close][first], other.fibres.diameters[second])
    np.testing.assert_array_equal(one.fibres.junctions[close][first], other.fibres.junctions[second])


def test_each_single_fibre_of_a_recording_has_the_amplitude_of_the_closed_form():
    found = near(SPARSE, SPARSE["needles"][0]["tip"])
    (muscle,) = stages.unit_potentials(Settings.model_validate(SPARSE), MPI.COMM_SELF).muscles
    (jittering,) = muscle.near
    assert len(jittering.labels) > 5
    for label, values in zip(jittering.labels, jittering.values[0], strict=True):
        (fibre,) = np.flatnonzero(found.labels == label)
        diameter = found.fibres.diameters[fibre]
        scale = np.sqrt(diameter / 50e-4)  # of the wave's length, which is Rosenfalck's own at 50 um
        expected = fibre_potential(unbounded(found.distances[fibre] / scale), diameter) / scale**2
        assert 1000 * np.ptp(values) == pytest.approx(np.ptp(expected), rel=0.03)


@pytest.mark.parametrize("jitter", [0, 0.02, 0.06])
def test_the_jitter_is_that_of_a_fibre_from_one_firing_to_the_next(jitter):
    """The contact touches the loneliest fibre, whose spike is timed as clinicians do."""
    sparser = SPARSE | {"units": SPARSE["units"] | {"largest_sum": 0.001}}
    found, tip = near(sparser, [1.5, 1.5, 5]), np.array([1.5, 1.5, 5])
    settings = Settings.model_validate(sparser)
    (units,) = stages.motor_units(stages.anatomy(settings), settings)
    gaps = KDTree(offsets := found.offsets[found.lines]).query(offsets, 2)[0][:, 1]
    line = found.lines[(gaps * (found.distances < 0.3)).argmax()]
    tip[:2] = (units.tracks[0].points[found.parents[line], 0] + found.offsets[line])[:2]
    keys = {"needles": [{"kind": "single-fibre", "tip": tip.tolist(), "band": [500, 20_000]}]}
    keys |= {"fibres.jitter": jitter, "firing.times": [list(range(0, 12_000, 40))]}
    sweeps = Subject(settings=sparser).replace(keys).record(12_000).emg[:, 1].reshape(300, -1)[1:]
    troughs = sweeps.argmin(axis=1)
    before, at, after = (sweeps[np.arange(299), troughs + step] for step in (-1, 0, 1))
    times = (troughs + (before - after) / (before - 2 * at + after) / 2) / 50
    assert times.std() == pytest.approx(jitter, rel=0.12, abs=1e-4)
    assert np.abs(np.diff(times)).mean() == pytest.approx(2 / np.sqrt(np.pi) * jitter, rel=0.15, abs=1e-4)


def test_without_jitter_a_firing_gives_the_stored_potential():
    keys = {"needles": [{"depth": 0.4}], "fibres.jitter": 0, "firing.times": [[], [], [], [], [125]]}
    made = Subject(settings=BOX | keys).record()
    assert made.rate == 10_240
    muap = made.muaps[4, :, -1]
    np.testing.assert_allclose(made.emg[1280 : 1280 + len(muap), -1], muap, atol=1e-4 * np.ptp(muap))


@pytest.mark.parametrize("montage", ["monopolar", "single-differential"])
def test_a_needle_leaves_the_grid_the_firings_and_the_noise_as_they_are(montage):
    keys = {"recording": {"rate": 10_240, "noise": 0.001}, "electrodes.montage": montage}
    subject = Subject(settings=BOX).replace(keys)
    plain, made = (subject.replace({"needles": x}).record() for x in ([], [{"depth": 0.4}]))
    assert made.channels == [*plain.channels, "needle"]
    assert (made.on_skin, made.grid) == (len(plain.channels), plain.grid)
    assert difference(made.emg[:, :-1], plain.emg) < 1e-3
    np.testing.assert_array_equal(made.force, plain.force)


def test_each_needle_has_its_own_band():
    needles = [{"name": "wide", "band": [10, 4000]}, {"name": "usual"}]
    made = Subject(settings=BOX | {"needles": needles, "recording.band": [10, 300]}).record(drive=1)
    wide, usual = np.abs(np.fft.rfft(made.emg[:, -2:].T * np.hanning(len(made.emg)))) ** 2
    frequencies = np.fft.rfftfreq(len(made.emg), 1 / made.rate)
    low, high = (frequencies > 40) & (frequencies < 120), frequencies > 1500
    assert usual[low].sum() == pytest.approx(wide[low].sum(), rel=0.1)
    assert usual[high].sum() < 0.01 * wide[high].sum()


def test_a_stream_has_the_same_jitter_as_record():
    keys = {"needles": [{"depth": 0.4}], "fatigue": TIRING, "mechanics.stretch": [[0, 1], [400, 0.98]]}
    subject = Subject(settings=BOX | keys).replace({"units.disease": {"kind": "neuropathy"}})
    stream = subject.stream()
    blocks = [stream.step(duration) for duration in durations(np.random.default_rng(0))]
    assert_same(stream, blocks, subject.record(stream.time))


def test_two_ranks_give_the_same(tmp_path, monkeypatch):
    case = write_case(tmp_path / "case", f"{SMALL_LIMB}[[needles]]\ndepth = 0.4\n")
    alone = myocouple.record(case, {"units.seed": 2})
    support.use_empty_cache(tmp_path, monkeypatch)
    overrides = support.sets("units.seed=2")
    support.myocouple("record", case, "--no-report", "--out", tmp_path / "two", "--ranks=2", *overrides)
    assert difference(myocouple.load(tmp_path / "two").emg[:, -1], alone.emg[:, -1]) < 1e-4


def test_a_needle_lies_in_its_muscle_and_hears_the_units_of_that(limb_case):
    needles = [{"name": "deep", "muscle": "deep_muscle", "depth": 0.4}, {"tip": [0, 0.85, 4]}]
    made = Subject(limb_case, TWO_MUSCLES | {"needles": needles}).record()
    assert [(own.channel, own.muscle) for own in made.needles] == [
        ("deep", "deep_muscle"),
        ("needle", "muscle"),
    ]
    assert np.hypot(*made.positions[-2, :2]) == pytest.approx(0.2, abs=0.02)
    np.testing.assert_allclose(made.positions[-1], [0, 0.85, 4])
    for own in made.needles:
        assert made.muscles[made.muap_measures(own.channel)["amplitude"].argmax()] == own.muscle


@pytest.mark.parametrize(
    ("needles", "message"),
    [
        ([{"tip": [1.2, 0, 3]}], r"needles.0.tip.* is in fat, and not in any muscle\.\n.*fibres at \(0\.9"),
        ([{}, {"name": "far", "tip": [12, 0, 30]}], "needles.1.tip.* is outside the tissue"),
        ([{"depth": 2.1}], "needles.0.depth.*the tip is in fat, since muscle is only 2 cm thick"),
        ([{"depth": 8}], "the tip is outside the tissue"),
        ([{"muscle": "muscel"}], 'there is no muscle "muscel".\nDid you mean'),
        ([{"entry": [9, 0, 3]}], "needles.0.entry"),
        ([{"kind": "array", "spacing": 1}], "they span 7 cm"),
        ([{"tip": [0, 0, 3], "depth": 1}], "depth.*next to a tip"),
        ([{"contacts": 4}], 'unless kind is "array"'),
        ([{"band": [500, 20]}], "must rise"),
        ([{"band": [20, 6000]}], "needles.0.band.*not below half the rate"),
        ([{}, {}], '"needle"'),
        ([{"name": "r0c0"}], '"r0c0"'),
        ([{"name": "../up"}], "needles.0.name"),
    ],
)
def test_a_needle_that_cannot_be_placed_is_refused(limb_case, needles, message):
    with pytest.raises(InputError, match=message):
        Subject(limb_case, {"needles": needles}).record()


def test_an_override_changes_one_needle_and_leaves_the_subject_that_it_came_from():
    subject = Subject(settings=BOX | {"needles": [{"name": "a"}, {"name": "b"}]})
    deeper = subject.replace({"needles.1.depth": 0.8}).lead_field().positions[-2:]
    usual = subject.replace({"units.seed": 1}).lead_field().positions[-2:]
    assert np.linalg.norm(deeper - usual, axis=1) == pytest.approx([0, 0.3], abs=1e-6)
    with pytest.raises(InputError, match="needles has no table 2"):
        subject.replace({"needles.2.depth": 0.8})


def test_check_finds_a_needle_outside_the_muscle_at_its_line(tmp_path):
    case = write_case(tmp_path, f"{SMALL_LIMB}[[needles]]\n[[needles]]\nname = 'b'\ntip = [1.2, 0, 3]\n")
    done = support.myocouple("check", case, check=False)
    assert done.returncode == 1
    assert f"case.toml:{len(SMALL_LIMB.splitlines()) + 4}: " in done.stderr
    assert "not in any muscle" in done.stderr


@pytest.mark.parametrize("radius", [0.1, 0.8])
def test_a_listed_electrode_in_the_muscle_is_sent_to_the_needles(tmp_path, radius):
    (tmp_path / "listed.csv").write_text(f"name,x,y,z\na,1.3,0,2\nb,{radius},0,3\n")
    case = write_case(tmp_path, SMALL_LIMB.partition("rows")[0] + 'positions = "listed.csv"\n')
    with pytest.raises(InputError, match=r"listed.csv:3: .*\n.*\[\[needles\]\]"):
        myocouple.record(case)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fibres.jitter": 0.05}, "fibres.jitter has no effect without [[needles]]"),
        ({"needles": [{}], "recording.rate": 2048}, "recording.rate blunts"),
        ({"needles": [{}], "recording.band": [10, 500]}, "recording.band blunts the spikes of needle"),
    ],
)
def test_settings_that_defeat_a_needle_get_a_warning(keys, message, caplog):
    with caplog.at_level(logging.WARNING):
        Subject(settings=BOX | keys).record(10)
    assert message in caplog.text
