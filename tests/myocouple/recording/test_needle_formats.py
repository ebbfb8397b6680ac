"""A recording with needles in each format, read back by other libraries, and in the report."""

import base64
import csv
import gzip
import io
import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pyedflib
import pytest
from scipy.io import loadmat, wavfile

import myocouple
from myocouple.report.needles import needles
from tests import support
from tests.limbs import SMALL_LIMB, write_case
from tests.myocouple.test_subject import BOX

NEEDLES = """
[recording]
formats = ["csv", "edf", "bids", "openhdemg", "muedit", "wav"]
[[needles]]
name = "my needle"
band = [10, 4000]
[[needles]]
name = "wire"
kind = "array"
contacts = 2
depth = 0.3
"""
CHANNELS = ["my needle", "wire_0", "wire_1"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    case = write_case(tmp_path_factory.mktemp("needles"), SMALL_LIMB.replace("200", "500") + NEEDLES)
    support.myocouple("record", case)
    return case / "results"


@pytest.fixture(scope="module")
def made(results):
    return myocouple.load(results)


def rows(path, delimiter=","):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def test_hdf5(results, made):
    with h5py.File(results / "recording.h5") as file:
        assert list(file["needles/channel"].asstr()) == list(file["channels"].asstr())[10:] == CHANNELS
    assert [(own.needle, own.kind) for own in made.needles] == [
        ("my needle", "concentric"),
        *[("wire", "array")] * 2,
    ]
    assert (made.grid, made.spacing) == ((5, 2), pytest.approx(0.5, rel=0.01))
    assert np.hypot(*made.positions[10:, :2].T) == pytest.approx([0.5, 0.7, 0.8], abs=0.02)


def test_csv(results, made):
    np.testing.assert_allclose(support.read_csv(results / "emg.csv")[:, 11:], made.emg[:, 10:], rtol=1e-5)
    listed = rows(results / "needles.csv")
    assert [row["kind"] for row in listed] == ["concentric", "array", "array"]
    np.testing.assert_allclose(
        [[float(row[x]) for x in "xyz"] for row in listed], made.positions[10:], atol=1e-4
    )
    measured = rows(results / "muaps.csv")
    assert {row["channel"] for row in measured} == set(CHANNELS)
    for row in measured:
        muap = made.muaps[int(row["unit"]), :, made.channels.index(row["channel"])]
        assert float(row["amplitude_mV"]) == pytest.approx(np.ptp(muap), rel=1e-4)


def test_in_edf_a_needle_does_not_coarsen_the_grid(results, made):
    with pyedflib.EdfReader(str(results / "recording.edf")) as file:
        assert file.getSignalLabels()[10:] == CHANNELS
        assert file.getTransducer(10) == "simulated concentric needle in muscle"
        read = np.column_stack([file.readSignal(column) for column in range(13)]) / 1000
    for part in (slice(10), *range(10, 13)):
        np.testing.assert_allclose(
            read[:, part], made.emg[:, part], atol=np.abs(made.emg[:, part]).max() / 6e4
        )


def test_bids_has_the_kind_and_the_place(results, made):
    channels, electrodes = (rows(next(results.rglob(f"*_{x}.tsv")), "\t") for x in ("channels", "electrodes"))
    kinds = ["surface", "concentric needle", "array needle", "array needle"]
    assert [row["description"] for row in channels[9:]] == [row["type"] for row in electrodes[9:]] == kinds
    assert [row["reference"] == "its cannula" for row in channels[9:]] == [False, True, False, False]
    assert [row["high_cutoff"] for row in channels[9:]] == ["n/a", "4000", "n/a", "n/a"]
    np.testing.assert_allclose(
        [[float(row[x]) for x in "xyz"] for row in electrodes], made.positions, atol=1e-4
    )


def test_openhdemg_and_muedit_keep_the_needles_out_of_the_grid(results, made):
    stored = json.loads(gzip.decompress((results / "openhdemg.json").read_bytes()))
    raw = np.array(json.loads(stored["RAW_SIGNAL"])["data"])
    np.testing.assert_allclose(raw[:, 10:], 1000 * made.emg[:, 10:], rtol=1e-5)
    file = loadmat(results / "muedit.mat", simplify_cells=True)
    assert file["signal"]["data"].shape == (10, len(made.emg))
    assert list(file["truth"]["needles"]) == CHANNELS
    np.testing.assert_allclose(file["signal"]["emgnotgrid"], 1000 * made.emg[:, 10:].T, rtol=1e-5)


def test_each_needle_has_a_sound(results, made):
    for name, emg in zip(CHANNELS, made.emg[:, 10:].T, strict=True):
        rate, sound = wavfile.read(results / "wav" / f"{name}.wav")
        assert rate == 10_240
        np.testing.assert_allclose(sound, 0.9 * 32767 * emg / np.abs(emg).max(), atol=0.6)


def test_without_needles_the_sound_is_that_of_the_grids_middle(tmp_path):
    (folder,) = myocouple.record(settings=BOX).export(tmp_path, "wav")
    assert [path.name for path in folder.iterdir()] == ["r2c1.wav"]


def test_the_report_puts_the_units_that_fire_first(made):
    by_size = np.argsort(-made.muap_measures()["amplitude"])
    firings = [times[:0] if unit == by_size[0] else times for unit, times in enumerate(made.firings)]
    table = needles(replace(made, firings=firings), 0).split("<audio")[1]
    listed = list(map(int, re.findall(r"<td>(\d+)</td><td>muscle</td>", table)))
    assert (listed[0], listed[-1]) == (by_size[1], by_size[0])


def test_the_report_lists_the_measures_and_plays_the_sound(results, made):
    page = (results / "report.html").read_text()
    measures = made.muap_measures()
    unit = measures["amplitude"].argmax()
    cells = [unit, "muscle", len(made.firings[unit]), *(f"{x[unit]:.3g}" for x in measures.values())]
    assert "".join(f"<td>{cell}</td>" for cell in cells) in page
    sounds = re.findall(r'<audio controls src="data:audio/wav;base64,([^"]+)"', page)
    assert len(sounds) == 3
    _, heard = wavfile.read(io.BytesIO(base64.b64decode(sounds[0])))
    assert np.corrcoef(heard, made.emg[:, 10])[0, 1] > 0.9999
