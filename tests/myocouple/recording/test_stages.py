"""The cache never gives the result of other settings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from myocouple import Subject
from myocouple.recording import stages
from participants.common import stages as cache
from participants.common.settings.loading import known_keys, section_of
from participants.common.settings.sections.base import Section
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.needles import NeedleSettings
from participants.electrophysiology.motor_units.firing import activity
from participants.electrophysiology.stepper import Stepper
from tests.myocouple.test_subject import BOX
from tests.support import use_empty_cache

LIMB = {
    "limb": {
        "geometry": {"shape": "cylinder", "radii": {"muscle": 1, "other": 2}},
        "muscles": {"other": {"units": {}, "firing": {}}},
    }
}
OF_A_TRIAL = (
    *(
        "coupling",
        "restart.",
        "firing.",
        "fatigue.",
        "gestures",
        "trials",
        "opensim",
        "mechanics.",
        "tendons",
        "probes",
        "output.",
        "recording.",
        "solver.",
        "time.end",
        "fibres.jitter",
    ),
    *("units.twitch_time", "limb.muscles.other.firing.", "limb.muscles.other.stretch"),
    "limb.muscles.other.synergist",
)


def with_another(table, path):
    """A copy in which the key at the end of a path has a value that it had not."""
    value = with_another(dict(table)[path[0]], path[1:]) if path[1:] else "another"
    value = [NeedleSettings()] if path == ("needles",) else value
    return (
        table.model_copy(update={path[0]: value}) if isinstance(table, Section) else table | {path[0]: value}
    )


def leaves(table, prefix=()):
    for name, value in dict(table).items():
        if isinstance(value, Section) or name == "muscles":
            yield from leaves(value, (*prefix, name))
        else:
            yield (*prefix, name)


def test_each_key_changes_the_argument_of_the_potentials_or_belongs_to_a_trial():
    settings = Settings.model_validate(LIMB)
    usual = cache.key_of(stages._of_subject(settings))
    seen = {
        path: cache.key_of(stages._of_subject(with_another(settings, path))) != usual
        for path in leaves(settings)
    }
    assert {
        ".".join(path) for path, changes in seen.items() if changes == ".".join(path).startswith(OF_A_TRIAL)
    } == set()
    plain = {key for key, field in known_keys().items() if not section_of(field) and "NAME" not in key}
    assert {
        key
        for key in plain
        if not key.startswith(("probes", "trials", "opensim", "needles", "muscle.fibres.", "units.disease."))
    } <= {".".join(path) for path in seen}


CHANGES = {
    "preset": "human",
    "time.end": 150,
    "muscle.sigma_e": 5,
    "muscle.sigma_i": 7,
    "muscle.geometry.size": [2, 1, 5],
    "fat.sigma": 0.8,
    "units.twitch_time": [50, 40],
    "units.seed": 1,
    "units.largest_sum": 0.1,
    "fibres.count": 500,
    "firing.seed": 3,
    "firing.drive": 0.4,
    "mechanics.prestretch": 1.1,
    "mechanics.stretch": [[0, 1], [300, 0.97]],
    "mechanics.max_stress": 20,
    "electrodes.shift": [0.2, 0],
    "electrodes.montage": "single-differential",
    "electrodes.reference": "skin",
    "electrodes.diameter": 0.1,
    "numerics.gauge": "fat-mean",
    "recording.rate": 1000,
    "units.disease": {"kind": "myopathy"},
    "needles": [{"depth": 0.2}],
}


@pytest.mark.parametrize("key", CHANGES)
def test_a_cached_result_is_that_of_the_whole_settings(key, monkeypatch):
    usual = Subject(settings=BOX | {"muscle.geometry": {"shape": "box"}})
    before, cached = usual.record(), usual.replace({key: CHANGES[key]}).record()
    assert not (np.array_equal(cached.emg, before.emg) and np.array_equal(cached.force, before.force))
    monkeypatch.setattr(stages, "_of_subject", lambda settings: settings)
    monkeypatch.setattr(cache, "_code_key", lambda: "without a cache")
    monkeypatch.setattr(cache, "_load", lambda path: None)
    monkeypatch.setattr(cache, "_store", lambda path, result: None)
    fresh = usual.replace({key: CHANGES[key]}).record()
    np.testing.assert_array_equal(cached.emg, fresh.emg)
    np.testing.assert_array_equal(cached.force, fresh.force)


def test_a_key_follows_the_libraries_and_the_files_that_a_mesh_includes(tmp_path, monkeypatch):
    for name, text in {
        "a.inp": "*INCLUDE, INPUT=b.txt",
        "b.txt": "*INCLUDE, INPUT=c.inp",
        "c.inp": "1",
    }.items():
        (tmp_path / name).write_text(text)
    before = cache.key_of(Path(tmp_path, "a.inp"))
    (tmp_path / "c.inp").write_text("*INCLUDE, INPUT=a.inp")
    assert cache.key_of(Path(tmp_path, "a.inp")) != before
    monkeypatch.setattr(cache, "_LIBRARIES", ("numpy",))
    assert cache._code_key.__wrapped__() != cache._code_key()


@dataclass(frozen=True, eq=False)
class Read:
    text: str


@pytest.mark.parametrize("is_held", [True, False])
def test_a_cached_warning_names_the_copy_that_was_given(is_held, tmp_path, monkeypatch, caplog):
    use_empty_cache(tmp_path, monkeypatch)
    calls = []

    @cache.stage()
    def inner(path):
        calls.append(path)
        cache.log.warning("%s:3: is odd.", path)
        return Read(path.read_text())

    @cache.stage()
    def outer(files):
        cache.log.warning("%s and %s overlap.", *files.values())
        return Read(inner(files["first"]).text)

    held = []
    for folders in (("a", "a"), ("b", "c")):
        files = {"first": tmp_path / folders[0] / "x.nii", "second": tmp_path / folders[1] / "x.nii.gz"}
        for path in files.values():
            path.parent.mkdir(exist_ok=True)
            path.write_text(path.name)
        caplog.clear()
        held.append(outer(files) if is_held else outer(files).text)
        assert caplog.messages == [
            "{first} and {second} overlap.".format(**files),
            f"{files['first']}:3: is odd.",
        ]
    assert len(calls) == 1


@pytest.mark.parametrize("fatigue", [{}, {"enabled": True, "exhaustion_time": [1000, 1000]}])
def test_the_stepper_gives_the_same_in_steps_of_any_length(fatigue):
    subject = Subject(settings=BOX | {"mechanics.stretch": [[0, 1], [300, 0.97]], "fatigue": fatigue})
    made, settings = subject.record(), subject._case.settings
    stepper, known, blocks = Stepper(subject._held["potentials"], settings), 0, []
    found = activity(settings.pools(), 300, [None])
    for count in np.random.default_rng(0).integers(1, 30, 30):
        horizon = stepper.horizon(count)
        stepper.fire(*found.between(known, horizon))
        blocks.append(stepper.step(count))
        known = horizon
    emg, forces = map(np.concatenate, zip(*blocks, strict=True))
    np.testing.assert_allclose(emg, made.emg[: len(emg)], atol=1e-6)
    np.testing.assert_allclose(forces[:, 0], made.force[: len(emg)], rtol=1e-6)
