"""Features against signals whose values are known, and the files that people bring."""

from dataclasses import replace

import numpy as np
import pyedflib
import pytest
from scipy.io import savemat

import myocouple
from myocouple.comparison import features as features_module
from myocouple.comparison.features import features
from myocouple.comparison.measured import Hints, read_measured
from myocouple.recording.signals import Signals
from tests import support

RATE, TIMES = 2048, np.arange(10 * 2048) / 2.048
FIRINGS = np.arange(100, 9900, 125) + np.resize([0, 7.8125], 79)


def grid():
    """(samples, 13, 5) in uV: a Gaussian of 1.5 ms that travels at 4 m/s, and halves 12 mm to either side."""
    late = TIMES[:, None, None] - 2 * np.arange(13)[:, None] - FIRINGS + 12
    return 300 * np.exp(-0.5 * (late / 1.5) ** 2).sum(axis=2)[..., None] * (1 - np.abs(np.arange(5) - 2) / 3)


def test_a_travelling_wave_in_otbs_order(tmp_path):
    order = [(r, 0) for r in range(1, 13)] + [
        (r if c % 2 == 0 else 12 - r, c) for c in range(1, 5) for r in range(13)
    ]
    names = [f"VL - GR08MM1305 ({n})[uV]" for n in range(1, 65)] + [
        "Decomposition of VL (1)[a.u]",
        "acquired data[ %(MVC)]",
    ]
    data = np.column_stack(
        [
            grid()[:, *np.transpose(order)],
            np.isin(np.arange(len(TIMES)), FIRINGS * 2.048 // 1),
            20 + np.sin(TIMES / 50),
        ]
    )
    savemat(
        tmp_path / "a.mat", {"Data": data, "Description": np.array(names, object), "SamplingFrequency": RATE}
    )
    values = features(read_measured(tmp_path / "a.mat", Hints())).values
    expected = {
        "SD MUAP velocity (m/s)": 4,
        "SD MUAP half-width (mm)": 12,
        "firing rate (Hz)": 8,
        "interval CoV": 0.0625,
        "force CoV (%)": 3.54,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.02)
    own = np.diff(grid()[:, 5:7, 2])[:500, 0]
    assert values["SD MUAP peak-to-peak (uV)"] == pytest.approx(np.ptp(own), rel=0.08)


def travelling(spacings=(0.8, 0.8)):
    rows, columns = np.indices((13, 5)).reshape(2, -1)
    positions = np.column_stack([columns * spacings[1], 0 * rows, rows * spacings[0]])
    emg, settings = grid().reshape(-1, 65) / 1000, {"electrodes": {"columns": 5}}
    return Signals(
        emg, RATE, ["a"] * 65, [FIRINGS], 20 + np.sin(TIMES / 50), None, positions, settings=settings
    )


def test_the_half_width_goes_by_the_columns_and_the_velocity_by_the_rows():
    values = features(travelling((0.4, 1.6))).values
    assert (values["SD MUAP velocity (m/s)"], values["SD MUAP half-width (mm)"]) == pytest.approx(
        (2, 24), rel=0.02
    )


def test_blocks_leave_no_trace(monkeypatch):
    recording = travelling()
    recording = replace(
        recording, emg=recording.emg + np.random.default_rng(0).normal(0, 0.01, recording.emg.shape)
    )
    in_blocks = features(recording, 0.3, 9.9).values
    monkeypatch.setattr(features_module, "_BLOCK_VALUES", 10**9)
    assert in_blocks == pytest.approx(features(recording, 0.3, 9.9).values, rel=1e-9)


def sines():
    """Two rows of two channels at 100 Hz, the second row half as large."""
    return np.sin(0.2 * np.pi * TIMES)[:, None] * [200, 200, 100, 100]


def as_edf(path):
    headers = pyedflib.highlevel.make_signal_headers(["a", "b", "c", "d", "Force"], "uV", RATE, -300, 300)
    pyedflib.highlevel.write_edf(
        str(path), np.ascontiguousarray(np.vstack([sines().T, 0 * TIMES + 50])), headers
    )
    return Hints(grid="2x2")


def as_csv(path):
    np.savetxt(
        path,
        np.column_stack([TIMES, sines() / 1000]),
        delimiter=",",
        header="time_ms,r0c0,r0c1,r1c0,r1c1",
        comments="",
    )
    return Hints()


def as_german_csv(path):
    rows = (
        ";".join(f"{value:.5f}" for value in row) for row in np.column_stack([TIMES / 1000, sines()[:, ::-1]])
    )
    path.write_text(
        "Time (s);R2C2 [\xb5V];R2C1 [\xb5V];R1C2 [\xb5V];R1C1 [\xb5V]\r\n"
        + "\r\n".join(rows).replace(".", ","),
        "cp1252",
    )
    return Hints()


def with_a_row_of_units(path):
    header = "Time,a,b,c,d\n[s],[mV],[mV],[mV],[mV]"
    np.savetxt(path, np.column_stack([TIMES, sines()]) / 1000, delimiter=",", header=header, comments="")
    return Hints(grid="2x2")


def as_bare_table(path):
    np.savetxt(path, sines() / 1e6, delimiter="\t")
    return Hints(rate=RATE, unit="V", grid="2x2")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.edf", as_edf),
        ("a.bdf", as_edf),
        ("a.csv", as_csv),
        ("a.csv", as_german_csv),
        ("a.csv", with_a_row_of_units),
        ("a.txt", as_bare_table),
    ],
)
def test_a_sine_in_each_kind_of_file(tmp_path, name, write):
    values = features(read_measured(tmp_path / name, write(tmp_path / name))).values
    expected = {
        "RMS, monopolar (uV)": 150 / 2**0.5,
        "RMS, SD (uV)": 100 / 2**0.5,
        "median frequency, SD (Hz)": 100,
        "kurtosis, monopolar": 1.5,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        (Hints(unit="V"), "Give --rate"),
        (Hints(rate=RATE), "Give --unit"),
        (Hints(RATE, "V", "13x5"), "4 channels do not fit"),
    ],
)
def test_nothing_is_guessed(tmp_path, hints, message):
    as_bare_table(tmp_path / "a.txt")
    with pytest.raises(myocouple.InputError, match=message):
        read_measured(tmp_path / "a.txt", hints)


def test_the_command_sets_a_result_beside_its_own_export(tmp_path):
    case = support.small_case(tmp_path, '[recording]\nformats = ["bdf"]\n')
    myocouple.record(case, {"time.end": 4000, "firing": {}}, case / "results")
    shown = support.myocouple("compare", case, case / "results" / "recording.bdf", "--spacing=0.5").stdout
    rows = {line[:36].strip(): line[36:].split() for line in shown.splitlines()}
    for name in ("RMS, SD (uV)", "firing rate (Hz)", "SD MUAP duration (ms)"):
        assert float(rows[name][0]) == pytest.approx(float(rows[name][1]), rel=0.01)
    assert (case / "results" / "compare.png").stat().st_size > 20_000
    (case / "cut.edf").write_bytes(b"0       patient")
    assert "cannot be read as EDF" in support.myocouple("compare", case, case / "cut.edf", check=False).stderr
