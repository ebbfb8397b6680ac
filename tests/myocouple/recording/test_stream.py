"""A stream against `record`, and what its steps take."""

import numpy as np
import pytest

from myocouple import InputError, Subject
from tests.myocouple.test_subject import BOX

AMPLIFIER = {"noise": 0.002, "mains": 0.01, "band": [20, 400]}
TIRING = {"enabled": True, "exhaustion_time": [3000, 1000], "adaptation_time": 1000}
CASES = [
    {"firing": {"shared_input": 0.3, "under_way": True}, "recording": AMPLIFIER},
    {"firing": {"drive_is": "force"}, "fatigue": TIRING, "recording.rate": 1000},
    {"firing": {"drive_is": "force", "shared_input": 0.3}, "recording.rate": 30_000},
]


def assert_same(stream, blocks, made):
    lag = round(stream.latency * stream.rate / 1000)
    emg, force, times, labels = (
        np.concatenate([getattr(x, name) for x in blocks]) for name in ("emg", "force", "times", "labels")
    )
    count = len(emg) - lag
    assert 0 < stream.latency <= 10
    assert len(emg) == int(stream.time * stream.rate / 1000 + 1e-6)
    assert made.emg[:count].any()
    assert not emg[:lag].any()
    np.testing.assert_allclose(emg[lag:], made.emg[:count], atol=1e-5 * np.abs(made.emg).max())
    np.testing.assert_allclose(force[lag:], made.force[:count], rtol=1e-5)
    np.testing.assert_allclose(times[lag:], made.times[:count], atol=1e-9)
    np.testing.assert_array_equal(labels[lag:], made.labels[:count])
    for unit, train in enumerate(made.firings):
        fired = np.concatenate([block.firings[unit] for block in blocks])
        np.testing.assert_allclose(fired, train[train < count * 1000 / made.rate], atol=1e-6)


def durations(random):
    return np.where(random.random(30) < 0.3, random.choice([0.01, 20, 100], 30), random.exponential(20, 30))


@pytest.mark.parametrize("seed", range(9))
def test_any_split_with_any_inputs_gives_the_samples_of_record(seed):
    random, keys = np.random.default_rng(seed), CASES[seed % 3] | {"mechanics.stretch": [[0, 1], [1, 0.95]]}
    subject = Subject(settings=BOX).replace(keys)
    stream, blocks, drives, lengths = subject.stream(seed), [], [], []
    for number, duration in enumerate(durations(random)):
        drive, length = (
            random.choice([0, 1, *random.random(3)]),
            [1, 0.95, random.uniform(0.95, 1)][min(number, 2)],
        )
        for course, value in ((drives, drive), (lengths, length)):
            course += [[stream.time, value], [stream.time + duration, value]]
        blocks.append(stream.step(duration, drive, stretch=length))
    jumps = [[time - 1e-10 * (number % 2), value] for number, (time, value) in enumerate(lengths)]
    made = subject.replace({"mechanics.stretch": jumps}).record(stream.time, drives, seed)
    assert_same(stream, blocks, made)
    if made.fatigue:
        last = blocks[-1].fatigue
        np.testing.assert_allclose(
            last.capacity, made.fatigue.capacity[(last.times / 100).astype(int)], atol=1e-6
        )
        assert last.failure == made.fatigue.failure


@pytest.mark.parametrize(
    "keys",
    [
        {"firing": {"drive": [[0, 0], [500, 0.7]], "common_drive": 0.1}, "fatigue": TIRING},
        {"firing.times": [[0, 100, 130.3], [], [7], [], [200]], "fatigue": TIRING},
        {
            "gestures.pull.muscle": 0.4,
            "trials": [{"gesture": "pull", "hold": 90, "ramp": 30, "rest": 50, "repeat": 3}],
        },
    ],
)
def test_without_inputs_it_follows_the_case(keys):
    subject = Subject(settings=BOX).replace(keys)
    stream = subject.stream()
    blocks = [stream.step(duration) for duration in durations(np.random.default_rng(0))]
    assert_same(stream, blocks, subject.record(max(stream.time, 600)))


def test_it_takes_the_users_own_firings():
    trains = [[0, 45.5], [], [20, 21], [], [59.9]]
    stream = Subject(settings=BOX).stream()
    blocks = [stream.step(20, firings=x) for x in ([[0]], {2: [21, 20]}, {0: [45.5], 4: np.array([59.9])})]
    blocks.append(stream.step(100))
    assert_same(stream, blocks, Subject(settings=BOX | {"firing.times": trains}).record())
    assert sum(map(len, stream.step(100, 1.0).firings)) > 5


def test_a_gesture_sets_the_drives_and_the_labels_and_a_block_can_be_exported(tmp_path):
    stream = Subject(settings=BOX | {"gestures.pull.muscle": 0.5, "firing.drive": 0}).stream()
    _, pulling, _, resting = (stream.step(400, gesture=name) for name in ("pull", None, "", None))
    assert pulling.force.mean() == pytest.approx(0.5 * pulling.max_force, rel=0.25)
    assert (set(pulling.labels), set(resting.labels), resting.emg.any()) == ({"pull"}, {""}, False)
    pulling.export(tmp_path, "csv")
    rows = np.loadtxt(tmp_path / "firings.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows[:, 1], np.sort(np.concatenate(list(pulling.firings))) - pulling.start)


def test_a_muscle_whose_firings_are_given_takes_no_drive():
    with pytest.raises(InputError, match="gives the firings of muscle"):
        Subject(settings=BOX | {"firing.times": [[1]] * 5}).stream().step(20, 0.5)


def test_a_stream_for_a_range_of_lengths():
    stream = Subject(settings=BOX).stream(stretches=(0.9, 1))
    made = Subject(
        settings=BOX | {"mechanics.stretch": [[0, 0.92], [1e3, 0.92], [2e3, 1], [3e3, 0.9]]}
    ).record()
    assert_same(stream, [stream.step(200, stretch=0.92)], made)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": 0}, "duration: 0 cannot"),
        ({"drive": np.nan}, "drive: nan cannot"),
        ({"drive": {"mussel": 1}}, "Did you mean"),
        ({"drive": 0, "stretch": 0.9}, "stream.stretches="),
        ({"firings": {9: [1]}}, "no unit 9"),
        ({"firings": [[25]]}, "not in this step"),
        ({"firings": [[1]], "drive": 1}, "only one"),
        ({"gesture": "fist"}, "Define it"),
    ],
)
def test_a_bad_step_leaves_the_stream_as_it_was(arguments, message):
    subject = Subject(settings=BOX)
    stream = subject.stream()
    with pytest.raises(InputError, match=message):
        stream.step(**{"duration": 20} | arguments)
    assert_same(stream, [stream.step(50)], subject.record())
