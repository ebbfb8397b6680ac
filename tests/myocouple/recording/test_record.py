"""`record`, through the Python interface."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import myocouple
from benchmarks.validation.independent import cylinder
from tests import support
from tests.limbs import write_case
from tests.support import difference

BOX = """\
coupling = false
time.end = 12
muscle.geometry = { shape = "box", size = [2, 1, 4] }
units = { count = 3, peak = 0.005 }
firing.times = [[0], [1], [2.5]]
electrodes = { rows = 6, columns = 3 }
"""


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("box"), BOX)


@pytest.fixture(scope="module")
def limb(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("limb"))


@pytest.mark.parametrize(
    "keys",
    [
        {"recording.rate": 10_000},
        {
            "recording.rate": 2048,
            "muscle.sigma_e": [4, 0.9],
            "time.step": 0.05,
            "electrodes.montage": "double-differential",
        },
        {
            "recording.rate": 5000,
            "muscle.geometry": {"shape": "box", "size": [1, 0.6, 2]},
            "units.junction": 0.4,
            "membrane.model": "mammalian",
            "units.cm": 1,
            "numerics.gauge": "fat-mean",
        },
    ],
)
def test_weak_units_give_what_the_multidomain_model_does(box, keys):
    recorded, ran = myocouple.record(box, keys), myocouple.run(box, keys)
    assert (recorded.channels, recorded.rate, ran.muaps) == (ran.channels, ran.rate, None)
    assert difference(recorded.emg, ran.emg) < 0.05
    np.testing.assert_allclose(recorded.firings, ran.firings)


def test_a_single_fibre_in_a_cylinder(tmp_path):
    """The unit's territory is one path, and its cross-section is scaled to that of one fibre."""
    keys = {
        "limb.geometry": {"shape": "cylinder", "length": 12, "radii": {"muscle": 1.6, "fat": 2}},
        "limb.cell_size": 0.5,
        "limb.muscles.muscle.tendons": [0.2, 0.2],
        "muscle.sigma_i": 10.1,
        "units": {
            "count": 1,
            "centres": [[0.5, 0.85]],
            "spread_cm": 0.01,
            "cutoff": 0.99,
            "diameter": [50, 50],
            "junction": 0.4,
            "junction_scatter": 0,
        },
        "fibres.wave": "rosenfalck",
        "firing.times": [[5.0]],
        "electrodes": {
            "rows": 4,
            "columns": 1,
            "spacing": 0.8,
            "position": [2, 0, 8],
            "montage": "single-differential",
        },
        "recording.rate": 8000,
        "time.end": 25,
    }
    made, z = myocouple.record(write_case(tmp_path), keys), np.linspace(2.4, 9.6, 1441)
    place = complex(*made.units["centre"][0, :2])
    fields = cylinder.lead_fields(
        [(1.6, 4, 0.9), (2, 0.4, 0.4)], 12, 6.8 + 0.8 * np.arange(4), (abs(place), np.angle(place)), z
    )
    series = -cylinder.single_differentials(fields, z, made.times - 5, 2.4 + 0.4 * 7.2) / 1000
    assert difference(made.emg * np.pi * 25e-4**2 / made.units["area"][0], series) < 0.02
    assert made.units["junction"][0, 2] == pytest.approx(2.4 + 0.4 * 7.2, abs=0.01)


def test_the_emg_is_the_sum_of_potentials_placed_between_samples(box):
    step, keys = 1000 / 2048, {"time.end": 300, "units.count": 2}
    on_grid = myocouple.record(box, keys | {"firing.times": [[100 * step], [110 * step]]})
    expected, length = np.zeros_like(on_grid.emg), on_grid.muaps.shape[1]
    for unit, start in enumerate((100, 110)):
        expected[start : start + length] += on_grid.muaps[unit]
    np.testing.assert_allclose(on_grid.emg[110:], expected[110:], atol=1e-7)
    shifted = myocouple.record(box, keys | {"firing.times": [[100.37 * step], [110.37 * step]]})
    delay = np.exp(-2j * np.pi * 0.37 * np.fft.rfftfreq(len(expected)))[:, None]
    assert (
        difference(shifted.emg, np.fft.irfft(np.fft.rfft(on_grid.emg, axis=0) * delay, len(expected), axis=0))
        < 2e-3
    )


def test_a_longer_recording_begins_as_the_shorter_and_has_no_seams(limb):
    keys = {"firing": {"common_drive": 0.1}, "recording": {"noise": 0.01, "mains": 0.1, "band": [10, 500]}}
    short, long = (myocouple.record(limb, keys | {"time.end": end}) for end in (20_000, 40_000))
    assert (len(short.emg), short.emg.shape[1]) == (40_960, 10)
    np.testing.assert_array_equal(short.emg[:-100], long.emg[: 40_960 - 100])
    np.testing.assert_array_equal(short.force, long.force[:40_960])
    regular = myocouple.record(
        limb, {"time.end": 40_000, "firing.times": [list(np.arange(0, 40_000, 31.25))] * 5}
    )
    np.testing.assert_allclose(regular.emg[2048:-128], regular.emg[2048 - 64 : -128 - 64], atol=1e-5)
    np.testing.assert_allclose(regular.force[8192:], regular.force[8192 - 64 : -64], rtol=1e-5)


def test_a_twitch_and_a_sigmoid_of_the_rate(box):
    keys = {
        "units.count": 1,
        "mechanics.force_length": False,
        "units.twitch_time": [60, 60],
        "time.end": 3000,
    }
    single = myocouple.record(box, keys | {"firing.times": [[10.2]]})
    tetanus, age = 7.3 * single.units["area"][0], np.maximum(single.times - 10.2, 0) / 60
    np.testing.assert_allclose(single.force, 0.1105 * tetanus * age * np.exp(1 - age), rtol=1e-3, atol=1e-12)
    rates = np.array([2, 6, 10, 14, 18, 22, 26, 60])
    means = np.array(
        [
            myocouple.record(box, keys | {"firing.times": [np.arange(0, 3000, 1000 / rate)]})
            .force[2048:]
            .mean()
            for rate in rates
        ]
    )
    slopes = np.diff(means) / np.diff(rates)
    assert slopes[0] < slopes[2] / 2 > slopes[-2]
    assert means[-1] == pytest.approx(tetanus, rel=0.01)


def test_a_drive_can_be_a_share_of_the_maximal_force(limb):
    keys = {"preset": "human", "units.count": 60, "time.end": 6000, "firing.drive_is": "force"}
    forces = [
        myocouple.record(limb, keys | {"firing.drive": drive}).force[2048:].mean() for drive in (0.1, 0.5, 1)
    ]
    np.testing.assert_allclose(np.divide(forces, forces[-1]), [0.1, 0.5, 1], rtol=0.15)


def test_the_amplifier(box):
    quiet = {"time.end": 10_000, "firing.times": [[]] * 3}
    noise = myocouple.record(
        box, quiet | {"recording": {"noise": 0.01, "bad_channels": {"r0c1": "flat", "r0c2": "noisy"}}}
    ).emg
    np.testing.assert_allclose(noise.std(axis=0)[:4], [0.01, 0, 0.5, 0.01], rtol=0.02)
    assert abs(np.corrcoef(noise[:, 3:5].T)[0, 1]) < 0.03
    filtered = myocouple.record(box, quiet | {"recording": {"noise": 0.01, "band": [20, 400]}}).emg
    gains = np.abs(np.fft.rfft(filtered[:, 3:], axis=0) / np.fft.rfft(noise[:, 3:], axis=0))
    np.testing.assert_allclose(np.median(gains[[200, 900, 4000]], axis=1), [0.707, 1, 0.707], rtol=0.03)
    mains = {"mains": 0.2, "mains_frequency": 60}
    humming, notched = (
        myocouple.record(box, quiet | {"recording": mains | {"notch": notch}}).emg for notch in (False, True)
    )
    assert np.abs(np.fft.rfft(humming[:, 0])).argmax() == 600
    assert np.abs(notched[4096:]).max() < 1e-3 < 0.15 < humming.max(axis=0).mean() < 0.25
    steps = np.unique(myocouple.record(box, quiet | {"recording": {"noise": 1, "bits": 3, "range": 1}}).emg)
    np.testing.assert_array_equal(steps, np.arange(-4, 4) / 4)


@pytest.mark.parametrize("name", [pytest.param("box", marks=pytest.mark.thorough), "limb"])
def test_a_stretch_moves_the_junctions_under_the_electrodes(name, request):
    case = request.getfixturevalue(name)
    keys = {
        "time.end": 400,
        "units": {"count": 1, "junction_scatter": 0},
        "firing.times": [[50, 175, 350]],
        "recording.rate": 4000,
    }
    keys |= {"electrodes": {"rows": 21, "columns": 1, "spacing": 0.15, "attachment": "space"}}
    moving = myocouple.record(case, keys | {"mechanics.stretch": [[100, 1], [300, 0.8]]})
    for time, stretch in ((50, 1), (175, 0.925), (350, 0.8)):
        held, part = (
            myocouple.record(case, keys | {"mechanics.prestretch": stretch}),
            slice(4 * time, 4 * time + 100),
        )
        assert difference(moving.emg[part], held.emg[part]) < 1e-3
        junction = moving.positions[moving.emg[4 * time + 2].argmin(), 2]
        assert junction == pytest.approx(stretch * moving.units["junction"][0, 2], abs=0.1)
    between, held = (
        myocouple.record(case, keys | own).emg[700:800]
        for own in ({"mechanics.stretch": [[0, 1], [400, 0.8]]}, {"mechanics.prestretch": 0.9125})
    )
    assert difference(between, held) < 0.03


def test_a_second_muscle_adds_crosstalk(limb):
    keys = {
        "limb.geometry.radii": {"deep_muscle": 0.6, "muscle": 1, "fat": 1.3},
        "limb.muscles.deep_muscle.units.count": 3,
    }
    first, second, both = (
        myocouple.record(limb, keys | {"firing.drive": a, "limb.muscles.deep_muscle.firing.drive": b})
        for a, b in ((1, 0), (0, 1), (1, 1))
    )
    assert both.units["muscle"] == ["muscle"] * 5 + ["deep_muscle"] * 3
    np.testing.assert_allclose(both.emg, first.emg + second.emg, atol=1e-5)
    assert 0.02 < second.emg.std() / first.emg.std() < 0.6
    assert np.hypot(*both.units["centre"][5:, :2].T).max() < 0.6
    assert second.other_forces["deep_muscle"].max() > second.force.max() == 0


def test_ranks_and_the_cache_change_nothing(limb, tmp_path, monkeypatch):
    keys = {"units.seed": 3, "recording.noise": 0.01, "fibres.diameter_scatter": 0.1}
    made = myocouple.record(limb, keys)
    assert difference(myocouple.record(limb, keys | {"units.seed": 4}).emg, made.emg) > 0.5
    cache = support.use_empty_cache(tmp_path, monkeypatch)
    arguments = (
        "record",
        limb,
        *support.sets(*(f"{key}={value}" for key, value in keys.items())),
        "--no-report",
        "--out",
        tmp_path / "out",
    )
    assert "Solving" in support.myocouple(*arguments, "--ranks=2").stdout
    loaded = pickle.loads(pickle.dumps(myocouple.load(tmp_path / "out")))
    for name in ("emg", "force", "muaps", "positions"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(made, name))
    assert [own.tolist() for own in loaded.firings] == [own.tolist() for own in made.firings]
    shown = support.myocouple(*arguments, "--set=firing.drive=0.5", "--set=output.interval=1").stdout
    assert "come from the cache" in shown
    assert shown.count("Only myocouple run uses output.interval.") == 1
    for path in cache.glob("stages/*.npz"):
        path.write_bytes(path.read_bytes()[:-999] + bytes(999))
    np.testing.assert_array_equal(myocouple.record(limb, keys).emg, made.emg)


def test_one_rank_records_while_another_does_something_else(box, tmp_path, monkeypatch):
    support.use_empty_cache(tmp_path, monkeypatch)
    code = (
        "import sys, myocouple; from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 1: print(myocouple.record(sys.argv[1]).emg.std())\n"
        "MPI.COMM_WORLD.Barrier()"
    )
    command = [support.MPIEXEC, "-n", "2", sys.executable, "-c", code, box]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert float(done.stdout) == pytest.approx(myocouple.record(box).emg.std()), done.stderr


def test_a_result_outlives_the_next_one_in_its_folder(limb, tmp_path):
    first = myocouple.record(limb, out=tmp_path)
    second = myocouple.record(limb, {"firing.drive": 0}, tmp_path)
    np.testing.assert_array_equal(first.emg, myocouple.load(tmp_path / "earlier" / "1").emg)
    assert first.emg.any()
    assert not second.emg.any()


def test_memory_does_not_grow_with_the_length(limb, tmp_path):
    peaks = []
    for end in (10_000, 100_000, 1_000_000):  # the first fills the cache
        support.myocouple("record", limb, f"--set=time.end={end}", "--no-report", "--out", tmp_path)
        peaks.append(support.summary(tmp_path)["participants"]["Recorder"]["peak_memory_mb"])
    assert peaks[2] < peaks[1] + 30 < 400  # the longest has 82 MB of signal


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": {}}, "time.end: the recording has no end"),
        ({"recording.rte": 1}, "Did you mean recording.rate"),
        ({"recording.band": [10, 1500]}, "not below half the rate"),
        ({"recording.bad_channels": {"r7c0": "flat"}}, 'no channel "r7c0"'),
        ({"recording.lengths": 3}, "no effect unless mechanics.stretch"),
        ({"recording.formats": ["edff"]}, "recording.formats"),
        ({"limb.muscles.muscle.stretch": [[0, 9]]}, "a stretch must be from 0.3 to 3"),
        ({"units.seed": None}, "could not hold"),
        ({"time.end": 1e8, "electrodes.rows": 100}, "of memory"),
    ],
)
def test_a_fault_is_an_exception_with_its_remedy(limb, keys, message):
    with pytest.raises(myocouple.InputError, match=message):
        myocouple.record(limb, keys)


def test_a_failed_run_is_an_exception_too(box):
    with pytest.raises(myocouple.SimulationError, match="too coarse along the fibres"):
        myocouple.run(box, {"muscle.cell_length": 1})
    with pytest.raises(myocouple.InputError, match=r"no summary\.json"):
        myocouple.load(box)
