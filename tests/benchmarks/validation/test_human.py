"""The human preset stays inside the ranges of its calibration, and shows effects that it was not tuned to."""

import numpy as np
import pytest

import myocouple
from benchmarks.validation import fatigue, human
from myocouple.comparison.features import potential_features
from myocouple.recording.spectra import median_frequency
from tests import support
from tests.limbs import write_case

LIMB = """\
preset = "human"
limb.geometry = { shape = "cylinder", length = 14, radii = { muscle = 1.3, fat = 1.8 } }
limb.cell_size = 1
units.count = 40
firing = { drive = 0.25, drive_is = "force" }
electrodes = { rows = 8, columns = 1, spacing = 0.8 }
"""


@pytest.mark.thigh
def test_the_thigh_lies_inside_every_range():
    values = human.measured(human.THIGH, {})
    ranges = human.RANGES | human.GRID_RANGES
    assert [name for name, (low, high) in ranges.items() if not low <= values[name] <= high] == []
    force, half, wave = human.strength(human.THIGH, {}).values()
    assert (1000 < force < 2500, 30 < half < 60, 8 < wave < 25) == (True, True, True)
    made, strongest = (
        myocouple.record(human.THIGH, {"time.end": 10_000} | keys) for keys in ({}, {"firing.drive": 1})
    )
    assert made.force[made.times > 5000].mean() / strongest.force[made.times > 5000].mean() == pytest.approx(
        0.25, abs=0.02
    )
    assert made.units["fibres"].sum() > 100_000


@pytest.mark.thorough
def test_the_first_preset_keeps_its_ranges_and_its_parallel_fibres_show_their_velocity():
    keys = {"preset": "human", "units.count": 200, "electrodes.centre": [0.58, 0.5]}
    values, made = human.measured(human.THIGH, keys), myocouple.record(human.THIGH, keys | {"time.end": 1})
    assert [name for name, (low, high) in human.RANGES.items() if not low <= values[name] <= high] == []
    differences = np.diff(made.muaps.reshape(200, -1, 13, 5), axis=2)
    for unit in np.argsort(np.ptp(differences, axis=1).max(axis=(1, 2)))[-10:]:
        assert potential_features(differences[unit], 2048, 0.8, 0.8)[4] == pytest.approx(
            made.units["velocity"][unit], rel=0.05
        )


@pytest.mark.thigh
def test_the_thighs_spectrum_falls_faster_than_its_velocity_as_it_tires():
    _, (_, (monopolar, single, velocity, rms)) = fatigue.hold(0.5)
    assert -40 < min(monopolar, single) <= max(monopolar, single) < min(-10, velocity)
    assert velocity < 0 < rms


@pytest.mark.thorough
def test_the_biceps_has_a_persons_strength():
    force, half, wave = human.strength(human.THIGH, human.ARM).values()
    assert (600 < force < 1300, 30 < half < 60, 8 < wave < 25) == (True, True, True)


@pytest.mark.thorough
def test_the_main_case_is_human(tmp_path):
    support.myocouple("run", support.ROOT, "--out", tmp_path)
    ran, units = myocouple.load(tmp_path), support.summary(tmp_path)["units"]
    assert sum(len(times) > 0 for times in ran.firings) == 50
    assert 0.1 < np.ptp(ran.emg) < 5 < ran.force.max()
    assert not any(unit["unbidden_at_ms"] or unit["lost"] for unit in units)


@pytest.fixture(scope="module")
def limb(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("human"), LIMB)


@pytest.mark.thorough
def test_fat_lowers_the_amplitude_and_the_frequency(limb):
    thin, thick = (human.measured(limb, {"limb.geometry.radii.fat": radius}) for radius in (1.8, 2.4))
    assert thick["RMS, SD (uV)"] < 0.7 * thin["RMS, SD (uV)"]
    assert thick["median frequency, SD (Hz)"] < 0.9 * thin["median frequency, SD (Hz)"]


def test_the_amplitude_is_least_over_the_junctions(limb):
    z, rms, junction = human.sd_profile(limb, {})
    assert z[rms.argmin()] == pytest.approx(junction, abs=0.1)
    assert rms.min() < 0.6 * rms.max()


def test_the_median_frequency_scales_with_the_velocity(limb):
    """The whole spectrum scales. The signal is filtered at a fixed 20 Hz, so its median falls less."""

    def of_the_potentials(made):
        spectra = np.abs(np.fft.rfft(np.diff(made.muaps, axis=2), 4096, axis=1)) ** 2
        power = np.tensordot(list(map(len, made.firings)), spectra, 1)
        hertz = np.fft.rfftfreq(4096, 1 / made.rate)
        return [np.median(median_frequency(hertz[hertz >= low], power[hertz >= low])) for low in (0, 20)]

    slow, usual = human.sped_up(limb, 0.7), human.sped_up(limb, 1)
    whole, in_band = np.divide(of_the_potentials(slow), of_the_potentials(usual))
    velocities, frequencies = np.divide(
        human.velocity_and_frequency(slow), human.velocity_and_frequency(usual)
    )
    assert velocities == pytest.approx(0.7, rel=0.02)
    assert whole == pytest.approx(velocities, rel=0.01)
    assert frequencies == pytest.approx(in_band, rel=0.03)


@pytest.mark.thorough
def test_cancellation_grows_with_the_drive(limb):
    assert np.diff([human.cancellation(limb, {}, drive) for drive in (0.02, 0.2, 1)]).min() > 0.05
