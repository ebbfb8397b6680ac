"""The files that people have: which channels are taken, how they lie, and what is wrong with them."""

import logging
import tarfile
import tracemalloc

import edfio
import ezc3d
import h5py
import numpy as np
import pytest
import wfdb
from scipy import signal
from scipy.io import savemat

from myocouple import InputError
from myocouple.comparison.features import features
from myocouple.comparison.measured import Hints, read_measured
from myocouple.comparison.quality import quality_warnings
from myocouple.recording.formats.edf import write_edf
from myocouple.recording.formats.grids import coded_grid
from myocouple.recording.signals import Signals

RATE, SAMPLES = 2000, 4000
SECONDS = np.arange(SAMPLES) / RATE


def noise(channels, seed=0):
    """(samples, channels) in uV, from 60 to 160 Hz, with an RMS of 100."""
    band = signal.butter(4, (60, 160), "bandpass", fs=RATE, output="sos")
    values = signal.sosfiltfilt(band, np.random.default_rng(seed).normal(size=(SAMPLES, channels)), axis=0)
    return 100 * values / values.std(axis=0)


EMG = noise(4)
SLOW = 45 + 40 * np.sin(3 * SECONDS) + np.random.default_rng(1).normal(0, 0.1, SAMPLES)
CLASSES = np.arange(SAMPLES) // 700


def read(path, **hints):
    """The recording, and its EMG in uV."""
    recording = read_measured(path, Hints(**hints))
    return recording, 1000 * recording.emg[:]


def table(path, header, *columns, delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.7g", delimiter, header=header, comments="")
    return path


def bare_time(folder):
    return table(folder / "a.csv", "", SECONDS, EMG), {"unit": "uV"}


def bare_labels_and_angle(folder):
    return table(folder / "a.csv", "", np.arange(SAMPLES), EMG, CLASSES, SLOW), {"unit": "uV", "rate": RATE}


def named_others(folder):
    header = "Frame,time_us,a,b,c,d,class,ECG,Knee (deg),Acc X"
    columns = np.arange(SAMPLES), 1e6 * SECONDS, EMG / 1000, CLASSES, noise(3, 1)
    return table(folder / "a.csv", header, *columns), {"unit": "mV"}


def a_channel_a_row(folder):
    np.savetxt(folder / "a.txt", EMG.T)
    return folder / "a.txt", {"unit": "uV", "rate": RATE}


def saved_by_pandas(folder):
    rows = (f"{row},{','.join(map(str, values))},rest" for row, values in enumerate(EMG))
    (folder / "a.csv").write_text(",0,1,2,3,4\n" + "\n".join(rows))
    return folder / "a.csv", {"unit": "uV", "rate": RATE}


def biometrics(folder):
    units = ["mV"] * 4 + ["deg"]
    header = "\n".join(
        f"Channel {n}: 'c{n}', 4000 values, engineering units: {u}, no filters."
        for n, u in enumerate(units, 1)
    )
    return table(folder / "a.txt", f"File Name: a.log\n{header}", EMG / 1000, noise(1, 1), delimiter="\t"), {
        "rate": RATE
    }


def vicon(folder):
    header = "Devices\n2000\n,,Plate,EMG,,,\nFrame,Sub Frame,Fx,1,2,3,4\n,,N,V,V,V,V"
    path = table(folder / "a.csv", header, np.arange(SAMPLES) // 20, np.arange(SAMPLES) % 20, SLOW, EMG / 1e6)
    path.write_text(path.read_text() + "\nTrajectories\n100\n1,0,2,3,4,5,6\n")
    return path, {}


def delsys_rows(with_times):
    for row, values in enumerate(EMG / 1000):
        slow = [f"{row / 148:.6f}", "0.98"] if row < 296 else ["", ""]
        pairs = [pair for value in values for pair in ([f"{row / RATE:.6f}", f"{value:.7f}"], slow)]
        yield ",".join(cell for pair in pairs for cell in pair[not with_times :]) + "\r\n"


def emgworks(folder):
    labels = [(f"S {n}: {name}", unit) for n in range(4) for name, unit in (("EMG", "mV"), ("ACC.X", "g"))]
    lines = [
        f"Label: {name} Sampling frequency: {2000 if unit == 'mV' else 148} Unit: {unit} Domain Unit: s\r\n"
        for name, unit in labels
    ]
    header = ",".join(f'X[s],"{name}"' for name, _ in labels)
    (folder / "a.csv").write_text("".join([*lines, header, "\r\n", *delsys_rows(True)]))
    return folder / "a.csv", {}


def discover(folder):
    lines = [
        "Application:, Trigno Discover (1.6.4)\nCollection Length (seconds):, 2",
        ", , ".join(f"Avanti Sensor {n} (7592{n})" for n in range(4)),
        ", , ".join(["sensor mode: 45"] * 4),
        ", ".join(["EMG 1 (mV), ACC X (G)"] * 4),
        ", ".join(["2000 Hz, 148 Hz"] * 4),
    ]
    (folder / "a.csv").write_text("\n".join([*lines, "".join(delsys_rows(False))]))
    return folder / "a.csv", {}


def polysomnogram(folder):
    labels = ["EEG C3", *(f"EMG {n}" for n in range(4)), "ECG II", "O1-A2"]
    columns = np.column_stack([noise(1, 1), EMG, noise(2, 2)]).T
    signals = [
        edfio.EdfSignal(x, RATE, label=label, physical_dimension="uV")
        for label, x in zip(labels, columns, strict=True)
    ]
    edfio.Edf([edfio.EdfSignal(SLOW[::100], RATE / 100, label="EMG slow"), *signals]).write(folder / "a.edf")
    return folder / "a.edf", {}


def plain_mat(folder):
    savemat(folder / "a.mat", {"data": EMG.T / 1000})
    return folder / "a.mat", {"unit": "mV", "rate": RATE}


def nested_mat(folder):
    trial = {"emg": EMG, "acc": noise(6, 1), "stimulus": CLASSES, "fs": RATE, "unit": "uV", "note": "x"}
    savemat(folder / "a.mat", {"subject": 3, "trial": trial}, do_compression=True)
    return folder / "a.mat", {}


def mat_of_version_7_3(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["Data"], file["SamplingFrequency"] = np.column_stack([EMG, SLOW]).T, [[float(RATE)]]
        names = [*(f"ELSCH004 ({n})[uV]" for n in range(4)), "AUX 1 Force [V]"]
        for number, name in enumerate(names):
            file[f"#refs#/{number}"] = np.frombuffer(name.encode("utf-16-le"), "<u2")[:, None]
            file[f"#refs#/{number}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["Description"] = np.array([[file[f"#refs#/{n}"].ref for n in range(5)]], h5py.ref_dtype)
    return folder / "a.mat", {}


def physionet(folder):
    names, values = [*(f"EMG{n}" for n in range(4)), "ECG"], np.column_stack([EMG, noise(1, 1)]) / 1000
    wfdb.wrsamp("a", RATE, ["mv"] * 5, names, values, fmt=["16"] * 5, write_dir=str(folder))
    return folder / "a.hea", {}


def motion_capture(folder):
    content = ezc3d.c3d()
    point, analog = content["parameters"]["POINT"], content["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"] = [100], ["knee"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [RATE], ["Force.Fz1", "VL", "VM", "TA", "SOL"]
    analog["UNITS"]["value"] = ["V"] * 5
    content["data"]["points"] = np.ones((4, 1, SAMPLES // 20))
    content["data"]["analogs"] = np.column_stack([SLOW, EMG / 1e6]).T[None]
    content.write(str(folder / "a.c3d"))
    return folder / "a.c3d", {}


def otb_plus(folder):
    """A count of a Quattrocento is 5 V / 2^16 / 150."""
    counts = np.column_stack([EMG / 0.50863, noise(1, 1)])
    (folder / "a.sig").write_bytes(np.rint(counts).astype("<i2").tobytes())
    electrodes = "".join(f'<Channel ID="SA4_5" Gain="1" Index="{n}" />' for n in range(4))
    (folder / "a.xml").write_text(
        '<Device Name="QUATTROCENTO; ID=1" DeviceTotalChannels="5" SampleFrequency="2000" '
        'ad_bits="16"><Channels>'
        f'<Adapter ID="AD1x16" Gain="150" ChannelStartIndex="0">{electrodes}</Adapter>'
        '<Adapter ID="AdapterControl" Gain="1" ChannelStartIndex="4"><Channel ID="Ramp" Index="0" '
        "/></Adapter></Channels></Device>"
    )
    with tarfile.open(folder / "a.otb+", "w") as archive:
        for name in ("a.xml", "a.sig"):
            archive.add(folder / name, name)
    return folder / "a.otb+", {}


TABLES = [
    bare_time,
    bare_labels_and_angle,
    named_others,
    a_channel_a_row,
    saved_by_pandas,
    biometrics,
    vicon,
    emgworks,
    discover,
]
BINARY = [polysomnogram, plain_mat, nested_mat, mat_of_version_7_3, physionet, motion_capture, otb_plus]


@pytest.mark.parametrize("write", TABLES + BINARY)
def test_only_the_emg_is_taken_from_each_kind_of_file(tmp_path, write):
    path, hints = write(tmp_path)
    recording, emg = read(path, **hints)
    np.testing.assert_allclose(emg, EMG, atol=0.3)
    np.testing.assert_allclose(1000 * recording.emg[2345:3001], EMG[2345:3001], atol=0.3)
    assert recording.rate == RATE
    is_bipolar = recording.settings["electrodes"]["montage"] == "single-differential"
    assert is_bipolar == (write in (emgworks, discover))


@pytest.mark.parametrize("write", BINARY)
def test_a_damaged_file_is_named(tmp_path, write):
    path, hints = write(tmp_path)
    path.write_bytes(path.read_bytes()[: 9 if write is physionet else 700])
    with pytest.raises(InputError, match=path.stem + r"\.\S+: "):
        read(path, **hints)


def test_the_choice_is_told_and_can_be_overruled(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path, hints = named_others(tmp_path)
    read(path, **hints)
    assert "taken as EMG: 3-6 (a, b, c, d)" in caplog.text
    assert "left out, a label: 7 (class)" in caplog.text
    assert "monopolar is a guess" in caplog.text
    assert read(path, channels="ecg,4-5", **hints)[0].channels == ["b", "c", "ECG"]
    values = features(read(path, montage="bipolar", **hints)[0]).values
    assert values["RMS, SD (uV)"] == pytest.approx(1e2, rel=0.03)
    assert np.isnan(values["RMS, monopolar (uV)"])
    for option, message in (
        ({"channels": "11"}, "1 to 10"),
        ({"channels": "eg"}, "no channel"),
        ({"montage": "x"}, "bipolar"),
    ):
        with pytest.raises(InputError, match=message):
            read(path, **option, **hints)


def test_of_two_grids_one_is_taken_with_its_own_units(tmp_path):
    names = [f"{muscle} - GR10MM0804 ({n})[uV]" for muscle in ("VL", "VM") for n in range(1, 33)]
    names += [f"Decomposition of {muscle} - GR10MM0804 (1)[a.u]" for muscle in ("VL", "VM")]
    data = np.column_stack([noise(64), np.arange(SAMPLES)[:, None] == [200, 600]])
    savemat(
        tmp_path / "a.mat", {"Data": data, "Description": np.array(names, object), "SamplingFrequency": RATE}
    )
    for wanted, last, time in ((None, 31, 100), ("VM", 63, 300)):
        recording, emg = read(tmp_path / "a.mat", channels=wanted)
        assert (recording.grid, recording.spacings, recording.firings) == ((8, 4), (1, 1), [[time]])
        np.testing.assert_allclose(emg[:, 0], data[:, last])


@pytest.mark.parametrize(
    ("code", "first_row"),
    [
        ("GR08MM1305", [0, 25, 26, 51, 52]),
        ("HD04MM1305", [52, 39, 26, 13, 0]),
        ("GR10MM0808", [8, 16, 24, 32, 40, 48, 56, 64]),
        ("HD10MM0808", [64, 56, 48, 40, 32, 24, 16, 8]),
        ("GR10MM0804", [32, 24, 16, 8]),
        ("HD10MM0804", [1, 9, 17, 25]),
    ],
)
def test_a_code_gives_the_order_that_muedit_has(code, first_row):
    grid = coded_grid(code)
    numbers = np.zeros(grid.shape, int)
    numbers.flat[grid.places] = np.arange(1, len(grid.places) + 1)
    assert numbers[0].tolist() == first_row
    assert set(np.abs(np.diff(numbers[1:], axis=0)).ravel()) == {1}


def test_bids_sidecars_place_shuffled_channels_on_a_turned_grid(tmp_path):
    (folder := tmp_path / "sub-01" / "emg").mkdir(parents=True)
    values, order = noise(13), np.random.default_rng(0).permutation(12)
    signals = [edfio.EdfSignal(values[:, n], RATE, label=f"C{n}") for n in [*order, 12]]
    edfio.Edf(signals).write(path := folder / "sub-01_task-a_emg.edf")
    rows = [
        f"C{n}\t{'MISC' if n == 12 else 'EMG'}\tuV\tE{n}\t{'bad' if n == 4 else 'good'}" for n in range(13)
    ]
    (tmp_path / "task-a_channels.tsv").write_text(
        "\n".join(["name\ttype\tunits\tsignal_electrode\tstatus", *rows])
    )
    (tmp_path / "task-b_channels.tsv").write_text("name\ttype\nC0\tECG\n")
    places = (5 * (np.arange(12) % 3) + 8j * (np.arange(12) // 3)) * np.exp(0.3j)
    rows = [f"E{n}\t{place.real:.2f}\t{place.imag:.2f}" for n, place in enumerate(places)]
    (folder / "sub-01_electrodes.tsv").write_text("\n".join(["name\tx\ty", *rows]))
    (folder / "sub-01_coordsystem.json").write_text('{"EMGCoordinateUnits": "mm"}')
    recording, emg = read(path)
    values[:, 4] = np.nan
    np.testing.assert_allclose(emg, values[:, :12], atol=0.02)
    assert (recording.grid, recording.spacings) == ((4, 3), pytest.approx((0.8, 0.5), abs=0.002))
    assert read(path, transpose=True)[0].spacings == pytest.approx((0.5, 0.8), abs=0.002)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (EMG, None),
        (np.rint(EMG / 10) * 10, None),
        (EMG.clip(None, [1000, 200, 1000, 1000]), "1 of 4 channels (column 2) are clipped"),
        (EMG + 100 * np.sin(2 * np.pi * 49.9 * SECONDS)[:, None], "4 of 4 channels"),
        (EMG + np.outer(np.sin(2 * np.pi * 60 * SECONDS), [0, 0, 80, 0]), "(column 3) have mains at 60 Hz"),
        (EMG * [1, np.nan, 1, 0], "2 of 4 channels (column 2, column 4) are flat"),
        (EMG * 1000, "not plausible"),
    ],
)
def test_what_would_distort_the_features_is_named(tmp_path, values, expected):
    recording, _ = read(table(tmp_path / "a.csv", "", values), rate=RATE, unit="uV", grid="4x1")
    found = quality_warnings(recording, features(recording))
    assert [expected in warning for warning in found] == [True] * bool(expected)


def test_a_notch_takes_the_mains_out(tmp_path):
    hum = 150 * np.sin(2 * np.pi * 50 * SECONDS) + 60 * np.sin(2 * np.pi * 250 * SECONDS)
    recording, _ = read(table(tmp_path / "a.csv", "", EMG + hum[:, None]), rate=RATE, unit="uV")
    assert features(recording, 0.5, 1.5, 50).values["RMS, monopolar (uV)"] == pytest.approx(100, rel=0.1)


def test_a_gap_in_the_times_is_refused_with_its_line(tmp_path):
    path = table(tmp_path / "a.csv", "time_s,a_uV", SECONDS + 0.1 * (SECONDS >= 1), EMG[:, 0])
    with pytest.raises(InputError, match=r"a\.csv:2002: .* not evenly spaced"):
        read(path)


@pytest.mark.parametrize("row", [0, 1, 2, 700])
def test_a_spreadsheets_error_is_refused_with_its_line(tmp_path, row):
    lines = table(tmp_path / "a.csv", "time_s,a_uV,b_uV", SECONDS, EMG[:, :2]).read_text().split("\n")
    lines[1 + row] = lines[1 + row].rpartition(",")[0] + ",#DIV/0!"
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=rf'a\.csv:{row + 2}: "#DIV/0!" in the column b'):
        read(tmp_path / "a.csv")


def test_muedits_long_trains_are_read(tmp_path):
    trains = np.empty((1, 2), object)
    trains[0] = np.arange(1.0, 20_000), np.array([41.0])
    content = {"data": noise(32).T, "fsamp": RATE, "gridname": ["GR10MM0804"], "Dischargetimes": trains}
    savemat(tmp_path / "a.mat", {"signal": content})
    long, single = read(tmp_path / "a.mat", unit="uV")[0].firings
    assert (len(long), long[2], single.tolist()) == (19_999, 1, [20])


@pytest.mark.parametrize("name", ["a.bdf", "a.mat"])
def test_memory_does_not_grow_with_the_length(tmp_path, name):
    peaks = []
    for repeats in (15, 150):
        values = np.tile(noise(8), (repeats, 1))
        if name == "a.mat":
            savemat(tmp_path / name, {"emg": values, "fs": RATE})
        else:
            write_edf(
                tmp_path / name,
                Signals(values / 1000, RATE, list("abcdefgh"), [np.ones(1)], SLOW, None, values[:8, :3]),
            )
        tracemalloc.start()
        features(read_measured(tmp_path / name, Hints(unit="uV")))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
