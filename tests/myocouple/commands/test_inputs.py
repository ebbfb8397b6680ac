"""The small cases in tests/inputs, each with a file that is easy to misread."""

import numpy as np
import pytest

from participants.common.anatomy.electrodes.placing import place_electrodes
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.errors import InputError
from participants.common.settings.case import load_case
from participants.electrophysiology.input_checks import check_inputs
from participants.electrophysiology.membrane import MembraneModel, Membranes
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.motor_units.pool import build_pool
from tests.support import INPUTS, myocouple, read_csv


def case_of(name, *overrides):
    return load_case(INPUTS / name, [text.replace("@", f"{INPUTS / name}/") for text in overrides])


def anatomy_of(name, *overrides):
    settings = case_of(name, *overrides).settings
    return build_anatomy(settings.muscle, settings.fat)


def firings_of(name, *overrides):
    settings = case_of(name, *overrides).settings
    return [train.tolist() for train in firing_times(settings.firing, settings.units, 20)]


@pytest.mark.parametrize(
    ("name", "length", "volume"),
    [
        ("gmsh-two-groups", 6, 6 * np.pi),
        ("gmsh-save-all", 6, 6 * np.pi),
        ("other-mesh-formats", 4, 2 * 1.6 * 4),
        ("vtu-tag-array", 4, 2 * 0.8 * 4),
    ],
)
def test_the_muscle_has_its_size(name, length, volume, caplog):
    anatomy = anatomy_of(name)
    assert anatomy.shape.length == pytest.approx(length, rel=1e-3)
    assert anatomy.muscle.corner_volumes.sum() == pytest.approx(volume, rel=0.04)
    assert not caplog.messages


def test_node_data_counts_by_its_numbers():
    shuffled = anatomy_of("gmsh-node-data-order", "muscle.geometry=@shuffled.msh").given_fibres
    np.testing.assert_array_equal(shuffled, anatomy_of("gmsh-node-data-order").given_fibres)
    assert np.ptp(shuffled, axis=0).max() > 0.05


def test_a_cellwise_function_of_dolfinx_gives_the_fibres():
    np.testing.assert_allclose(anatomy_of("dolfinx-cell-fibres").given_fibres[:, 2], 1)


def test_seconds_are_read_and_seconds_called_ms_are_warned_of(caplog):
    assert firings_of("firing-seconds") == [[10], [], []]
    assert "4 of 5 firings are dropped: 4 after the end" in caplog.text
    assert "plausible" not in caplog.text
    firings_of("firing-seconds", "firing.file=@advised.csv")
    assert "fires at 1e+04 Hz, which is not plausible" in caplog.text


def test_units_counted_from_one(caplog):
    assert firings_of("firing-from-one", "firing.first_unit=1")[:4] == [[1], [2], [3], []]
    assert not caplog.messages
    assert firings_of("firing-from-one")[:4] == [[], [1], [2], [3]]
    assert "firing.first_unit = 1" in caplog.text


def test_a_recording_that_starts_late(caplog):
    assert firings_of("firing-none-in-run") == [[], [], []]
    assert "all 3 firings are dropped" in caplog.text
    assert "firing.start" in caplog.text
    assert firings_of("firing-none-in-run", "firing.start=5005") == [[5], [15], []]


def test_electrodes_in_metres():
    with pytest.raises(InputError, match=r'electrodes.length_unit = "m"'):
        check_inputs(case_of("electrodes-metres"))
    settings = case_of("electrodes-metres", "electrodes.length_unit=m").settings
    channels = place_electrodes(anatomy_of("electrodes-metres"), settings.electrodes)
    np.testing.assert_allclose(channels.positions, [[0, 1.4, z] for z in (4, 5, 6)], atol=0.06)


def test_a_long_fibre_distribution_keeps_its_shares():
    settings = case_of("fibre-distribution-long").settings
    anatomy = anatomy_of("fibre-distribution-long")
    shares = build_pool(anatomy.muscle, anatomy.mid_section, settings.units).factors.sum(axis=1)
    listed = np.bincount(np.loadtxt(settings.units.fibre_distribution, int).ravel())[1:]
    np.testing.assert_allclose(shares / shares.sum(), listed / listed.sum(), rtol=0.06)


@pytest.mark.parametrize(("file", "part"), [("stray-text", "stray text"), ("encapsulation", "encapsulation")])
def test_cellml_off_the_standard_runs_with_a_warning(file, part, tmp_path):
    model = f"--set=membrane.model={INPUTS / 'cellml-off-standard' / file}.cellml"
    done = myocouple("run", INPUTS / "cellml-off-standard", model, "--set=time.end=1", "--out", tmp_path)
    assert part in done.stderr.partition("warning: ")[2].rpartition(".cellml")[2]
    assert np.abs(read_csv(tmp_path / "emg.csv")[:, 1:]).max() > 0.01


def test_keys_scale_a_voltage_and_a_time_without_units():
    with pytest.raises(InputError, match=r"membrane\.voltage_scale.*membrane\.time_scale"):
        check_inputs(case_of("cellml-dimensionless"))
    keys = "membrane.voltage_scale=100", "membrane.voltage_offset=-80", "membrane.time_scale=4"
    cells = Membranes(MembraneModel(case_of("cellml-dimensionless", *keys).settings.membrane), [1], [1.0])
    assert cells.voltage[0] == -80
    cells.voltage[:] = -30
    for step in range(100):
        cells.step(0.02 * step, 0.02, np.array([3.0]))
    steady = 3 * 4 / 0.3  # a leak of 0.3 in 4 ms, against 3 uA/cm2
    assert cells.voltage[0] + 80 == pytest.approx(steady + (50 - steady) * np.exp(-0.3 * 2 / 4), rel=1e-5)
