"""Each format, read by a reader that is not ours."""

import gzip
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pyedflib
import pytest
from scipy.io import loadmat

import myocouple
from myocouple.comparison.measured import Hints, read_measured
from myocouple.recording.formats.edf import record_length
from tests import support
from tests.limbs import write_case
from tests.support import read_csv

CASE = """\
time.end = 5500
muscle.geometry = { shape = "box", size = [4, 1, 11] }
muscle.cells_across = [4, 2]
units.count = 4
firing.drive = 0.4
electrodes = { rows = 13, columns = 5, spacing = 0.8 }
recording.formats = ["csv", "edf", "bdf", "bids", "openhdemg", "muedit"]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    case = write_case(tmp_path_factory.mktemp("formats"), CASE)
    made = myocouple.record(case, out=case / "results")
    assert [len(times) > 0 for times in made.firings] == [True, True, True, False]
    return made, case / "results"


def test_csv(results):
    made, folder = results
    np.testing.assert_allclose(
        read_csv(folder / "emg.csv"), np.column_stack([made.times, made.emg]), rtol=1e-6
    )
    np.testing.assert_allclose(read_csv(folder / "force.csv")[:, 1], made.force, rtol=1e-6)
    units, times = read_csv(folder / "firings.csv").T
    assert (np.diff(times) >= 0).all()
    np.testing.assert_allclose(times[units == 2], made.firings[2], rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "bits"),
    [("recording.edf", 16), ("recording.bdf", 24), ("bids/sub-01/emg/sub-01_task-simulation_emg.bdf", 24)],
)
def test_edf_and_bdf(results, name, bits):
    made, folder = results
    with pyedflib.EdfReader(str(folder / name)) as file:
        assert (file.getSignalLabels(), file.getSampleFrequency(0), file.getPhysicalDimension(3)) == (
            made.channels,
            2048,
            "uV",
        )
        emg = np.column_stack([file.readSignal(channel) for channel in range(65)]) / 1000
        onsets, _, texts = file.readAnnotations()
    np.testing.assert_allclose(emg, made.emg, atol=1.02 * np.abs(made.emg).max() / 2**bits, rtol=0)
    assert len(onsets) == sum(map(len, made.firings))
    np.testing.assert_allclose(1000 * onsets[texts == "unit 1"], made.firings[1], atol=1e-3)
    np.testing.assert_allclose(
        (edfio.read_edf if bits == 16 else edfio.read_bdf)(folder / name).signals[9].data / 1000,
        emg[:, 9],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("rate", "samples", "expected"),
    [
        (2048, 122_880, (2048, "1")),
        (2048, 11_264, (1408, "0.6875")),
        (10_000, 600, (600, "0.06")),
        (2222, 5000, (1111, "0.5")),
    ],
)
def test_a_data_record_divides_the_length_where_it_can(rate, samples, expected):
    assert record_length(rate, samples) == expected


@pytest.mark.parametrize("rate", [2222.22, 1259.259, 1925.9259, 100.1, 33_333.333])
def test_any_rate_is_stated_to_a_part_in_ten_million(rate):
    count, seconds = record_length(rate, 5000)
    assert len(seconds) <= 8
    assert count / float(seconds) == pytest.approx(rate, rel=1e-7)


def test_bids(results):
    made, folder = results
    stem = folder / "bids/sub-01/emg/sub-01_task-simulation"
    events = np.genfromtxt(f"{stem}_events.tsv", names=True, dtype=None, delimiter="\t")
    np.testing.assert_allclose(1000 * events["onset"][events["unit_id"] == 0], made.firings[0], atol=1e-4)
    np.testing.assert_allclose(np.loadtxt(f"{stem}_recording-force_physio.tsv.gz"), made.force, rtol=1e-6)


def test_further_subjects_and_tasks_join_a_data_set(results, tmp_path):
    def export(**keys):
        made = myocouple.record(results[1].parent, {"time.end": 1000, "recording.formats": []} | keys)
        return made.export(tmp_path, "bids")

    export()
    table = tmp_path / "bids/participants.tsv"
    table.write_text("participant_id\tage\nsub-01\t30\n")
    export(**{"recording.subject": 10})
    export(**{"recording.task": "ramp"})
    assert table.read_text() == "participant_id\tage\nsub-01\t30\nsub-10\tn/a\n"
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    stems = ["sub-01_task-ramp", "sub-01_task-simulation", "sub-10_task-simulation"]
    assert sorted(path.name for path in tmp_path.rglob("*.bdf")) == [f"{stem}_emg.bdf" for stem in stems]
    assert len(list(tmp_path.glob("bids/code/*"))) == 3
    with pytest.raises(myocouple.InputError, match=r"another recording\.subject or recording\.task"):
        export(**{"units.seed": 1})
    with pytest.raises(myocouple.InputError, match=r"sub-01_electrodes\.tsv"):
        export(**{"recording.task": "shifted", "electrodes.rows": 3})
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    if shutil.which("bids-validator-deno"):
        assert subprocess.run(["bids-validator-deno", tmp_path / "bids"]).returncode == 0


@pytest.mark.skipif(not shutil.which("bids-validator-deno"), reason="bids-validator-deno is not installed")
def test_the_bids_validator_finds_no_error(results):
    done = subprocess.run(["bids-validator-deno", results[1] / "bids"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_openhdemg(results):
    made, folder = results
    with gzip.open(folder / "openhdemg.json") as file:
        content = {key: json.loads(text) for key, text in json.load(file).items()}
    assert [content[key] for key in ("FSAMP", "IED", "EMG_LENGTH", "NUMBER_OF_MUS")] == [2048, 8, 11_264, 3]
    # The second and the last column of what sort_rawemg(code="GR08MM1305") makes of it.
    stored, on_grid = np.array(content["RAW_SIGNAL"]["data"]), 1000 * made.emg.reshape(-1, 13, 5)
    np.testing.assert_allclose(stored[:, 24:11:-1], on_grid[:, :, 1], rtol=1e-6)
    np.testing.assert_allclose(stored[:, 51:], on_grid[:, :, 4], rtol=1e-6)
    assert content["EXTRAS"]["data"] == [[0, "muscle"], [1, "muscle"], [2, "muscle"]]
    assert content["REF_SIGNAL"]["index"] == list(range(11_264))
    np.testing.assert_allclose(content["MUPULSES"][2], made.firings[2] * 2.048, atol=0.5)
    assert (
        np.flatnonzero(np.array(content["BINARY_MUS_FIRING"]["data"])[:, 2]).tolist()
        == content["MUPULSES"][2]
    )


def test_muedit(results):
    made, folder = results
    content = loadmat(folder / "muedit.mat", simplify_cells=True)
    signal = content["signal"]
    assert (signal["gridname"], signal["nChan"], signal["fsamp"], signal["data"].shape) == (
        "GR08MM1305",
        64,
        2048,
        (64, 11_264),
    )
    for number, name in {1: "r1c0", 12: "r12c0", 13: "r12c1", 25: "r0c1", 26: "r0c2", 64: "r12c4"}.items():
        np.testing.assert_allclose(
            signal["data"][number - 1], 1000 * made.emg[:, made.channels.index(name)], rtol=1e-6
        )
    np.testing.assert_allclose(content["truth"]["Dischargetimes"][1] - 1, made.firings[1] * 2.048, atol=0.5)


def test_the_force_is_in_per_cent_for_openhdemg_and_has_a_smooth_target_for_muedit(results, tmp_path, caplog):
    keys = {"units.count": 40, "firing.drive_is": "force", "time.end": 4000, "fibres.wave": "rosenfalck"}
    subject = myocouple.Subject(
        results[1].parent, keys | {"electrodes": {"rows": 8, "columns": 4, "spacing": 0.5}}
    )
    regular = subject.replace({"firing.jitter": 0}).record(drive=1)
    assert regular.max_force == pytest.approx(regular.force[2048:].mean(), rel=0.005)
    times = np.arange(0, 4000, 2.0)
    measured = np.column_stack([times, np.minimum(times / 4000, 0.4) + np.resize([0.02, 0], 2000)])
    for name, drive in (("asked", [[0, 0], [1600, 0.4]]), ("measured", measured)):
        (made := subject.record(drive=drive)).export(tmp_path / name, ["openhdemg", "muedit"])
        with gzip.open(tmp_path / name / "openhdemg.json") as file:
            assert np.mean(json.loads(json.load(file)["REF_SIGNAL"])["data"][4096:]) == pytest.approx(
                40, abs=3
            )
        signal = loadmat(tmp_path / name / "muedit.mat", simplify_cells=True)["signal"]
        assert np.count_nonzero(np.diff(signal["target"] >= 0.8 * signal["target"].max())) == 1
        assert signal["target"][-1] == pytest.approx(0.4 * made.max_force, rel=0.04)
        np.testing.assert_allclose(signal["path"], made.force)
    assert signal["gridname"] == "5 x 5 mm apart, in the order of GR10MM0804"
    assert "MUedit knows no 8 x 4 grid" in caplog.text
    again = read_measured(tmp_path / name / "muedit.mat", Hints())
    assert (again.channels, again.spacings) == (made.channels, (0.5, 0.5))
    np.testing.assert_allclose(again.emg[:], made.emg, rtol=1e-6)
    np.testing.assert_allclose(again.firings[1], made.firings[1], atol=0.25)


def test_each_format_names_the_muscle_of_a_unit_and_text_stays_text(results, tmp_path):
    made = results[0]
    muscles = ["biceps", "biceps", "=triceps", "=triceps"]
    made = replace(made, units=made.units | {"muscle": muscles}, channels=["=1+1", *made.channels[1:]])
    made.export(tmp_path, ["csv", "bids", "muedit"])
    stem = tmp_path / "bids/sub-01/emg/sub-01_task-simulation"
    assert (tmp_path / "units.csv").read_text().splitlines()[3].startswith("2,'=triceps,")
    assert "\t2\t'=triceps\n" in Path(f"{stem}_events.tsv").read_text()
    assert not any(re.search(r"(?m)(^|\t)=", path.read_text()) for path in tmp_path.rglob("*.tsv"))
    file = edfio.read_bdf(f"{stem}_emg.bdf")
    assert file.labels[0] == Path(f"{stem}_channels.tsv").read_text().split("\n")[1].split("\t")[0] == "'=1+1"
    assert {"biceps: 0 to 1", "=triceps: 2 to 3"} < {note.text for note in file.annotations}
    assert loadmat(tmp_path / "muedit.mat", simplify_cells=True)["truth"]["muscle"].tolist() == muscles


def test_a_data_set_survives_a_spreadsheet_and_refuses_another_letter_case(results, tmp_path):
    def export(**keys):
        made = results[0]
        replace(made, settings=made.settings | {"recording": keys}).export(tmp_path, "bids")

    export(subject="a")
    (table := tmp_path / "bids/participants.tsv").write_bytes(b"participant_id\tsite\r\nsub-a\tZ\xfcrich\r\n")
    export(subject="b")
    assert table.read_text() == "participant_id\tsite\nsub-a\tZ\xfcrich\nsub-b\tn/a\n"
    for keys in ({"subject": "A"}, {"subject": "c", "task": "Simulation"}):
        with pytest.raises(myocouple.InputError, match="letter case"):
            export(**keys)
    table.write_text("participant_id;site\n")
    with pytest.raises(myocouple.InputError, match=r"participants\.tsv:1"):
        export(subject="d")
    assert len(list(tmp_path.glob("bids/sub-*"))) == 2


def test_short_recordings_hold_no_file_open(results):
    before = len(list(Path("/dev/fd").iterdir()))
    loaded = [myocouple.load(results[1]) for _ in range(20)]
    assert len(list(Path("/dev/fd").iterdir())) < before + len(loaded) / 2


def test_a_restart_renews_the_exports_and_one_table_has_the_amplifier(tmp_path):
    extra = '[recording]\nformats = ["hdf5", "csv"]\nrate = 2000\nnoise = 5\n'
    case = write_case(tmp_path, f"coupling = false\n{support.SMALL_CASE}{extra}")
    for options in (["--set=time.end=1"], ["--set=time.end=2", "--restart"]):
        assert "emg-amplified.csv is after it" in support.myocouple("run", case, *options).stdout
    made = myocouple.load(case / "results" / "recording.h5")
    assert (len(made.emg), len(myocouple.load(case / "results/earlier/1/recording.h5").emg)) == (4, 2)
    np.testing.assert_allclose(read_csv(case / "results" / "emg-amplified.csv")[:, 1:], made.emg, rtol=1e-6)


def test_a_run_is_exported_in_the_same_way(tmp_path):
    case = support.small_case(tmp_path / "case", '[recording]\nformats = ["bdf", "hdf5"]\n')
    support.myocouple("run", case)
    ran, table = myocouple.load(case), read_csv(case / "results" / "emg.csv")
    np.testing.assert_array_equal(ran.emg[1:], table[:-1, 1:])
    assert (ran.rate, ran.force.shape, [own.tolist() for own in ran.firings]) == (10_000, (30,), [[0], [0.5]])
    np.testing.assert_allclose(
        edfio.read_bdf(case / "results" / "recording.bdf").signals[2].data, 1000 * ran.emg[:, 2], atol=0.01
    )
    np.testing.assert_allclose(myocouple.load(case / "results" / "recording.h5").force, ran.force, rtol=1e-6)
    assert (
        "muedit.mat" in support.myocouple("export", case, "--format=bids,muedit", "--format=openhdemg").stdout
    )
    assert 'Did you mean "bids"' in support.myocouple("export", case, "--format=bidz", check=False).stderr


def test_no_file_of_the_users_is_overwritten(results, tmp_path):
    made, folder = results
    (tmp_path / "recording.edf").write_text("mine")
    for write in (
        lambda: made.export(tmp_path, "edf"),
        lambda: myocouple.record(folder.parent, out=tmp_path),
    ):
        with pytest.raises(myocouple.InputError, match=r"recording\.edf"):
            write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_damaged_recording_is_named(results, tmp_path):
    (tmp_path / "a.h5").write_bytes((results[1] / "recording.h5").read_bytes()[:100_000])
    with pytest.raises(myocouple.InputError, match=r"a\.h5: this is not a recording"):
        myocouple.load(tmp_path / "a.h5")
