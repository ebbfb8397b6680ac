"""Drives and stretches from OpenSim's files."""

import numpy as np
import pytest

from myocouple import InputError, Subject
from tests.support import shared_file

ARM = {"preset": "human-2", "limb.geometry": "upper-arm"}
MUSCLES = {"biceps": ["BIClong", "BICshort"], "brachialis": "BRA", "triceps": "TRIlong"}


def pools(keys):
    settings = Subject(settings=ARM | keys)._case.settings
    return settings, {pool.muscle or "biceps": pool for pool in settings.pools()}


def storage(path, labels, rows, title="states\r\nversion=3\r\nThe time is in s\r\n\r\n"):
    lines = ["\t".join(map(str, row)) for row in [["time", *labels], *rows]]
    path.write_bytes((title + "endheader\r\n" + "\r\n".join(lines) + "\r\n").encode())
    return path


def test_the_states_of_arm26_drive_and_stretch_three_muscles():
    file = shared_file("data/opensim/arm26_states.sto")
    states = np.genfromtxt(file, skip_header=6, names=True)
    settings, found = pools({"opensim": {"file": file, "muscles": MUSCLES}})
    times, drive = np.transpose(found["biceps"].firing.drive)
    assert times == pytest.approx(1000 * states["time"] - 30)
    assert drive == pytest.approx((states["BIClongactivation"] + states["BICshortactivation"]) / 2)
    assert found["triceps"].stretches == pytest.approx(states["TRIlongfiber_length"] / 0.13640725)
    assert (settings.time.end, settings.firing.drive_is, settings.mechanics.force_length) == (
        times[-1],
        "force",
        False,
    )
    _, found = pools({"mechanics.stretch": {"file": file, "column": "BIClong.fiber_length"}})
    assert found["biceps"].stretches.min() == pytest.approx(0.642, abs=1e-3)


def test_static_optimization_has_no_lengths():
    file = shared_file("data/opensim/arm26_StaticOptimization_activation.sto")
    _, found = pools({"opensim": {"file": file, "muscles": MUSCLES}})
    assert found["brachialis"].firing.drive[0] == [0, 0.00296587]
    assert found["brachialis"].stretches.tolist() == [1]


@pytest.mark.parametrize("key", ["opensim", "firing.drive"])
def test_joint_angles_are_answered_with_the_analysis_to_run(key):
    file = shared_file("data/opensim/arm26_InverseKinematics.mot")
    with pytest.raises(InputError, match=r"joint angles(.|\n)*Static Optimization"):
        pools({key: {"file": file} | ({"muscles": MUSCLES} if key == "opensim" else {"column": "BIClong"})})


def test_the_paths_of_version_4_a_second_file_and_the_start(tmp_path):
    labels = ["/jointset/elbow/flex/value", "/forceset/bic_r/activation", "/forceset/bic_r2/activation"]
    states = storage(tmp_path / "a.sto", labels, [[2.0, 9, 0.1, 0.9], [2.5, 9, 0.3, 0.9]])
    lengths = storage(tmp_path / "b.sto", ["bic_r"], [[1.5, 1.25], [2.5, 1.0]])
    table = {"file": states, "lengths": lengths, "muscles": {"biceps": "bic_r"}}
    _, found = pools({"opensim": table})
    assert found["biceps"].firing.drive == found["brachialis"].firing.drive == [[0, 0.1], [500, 0.3]]
    assert (found["biceps"].times.tolist(), found["biceps"].stretches.tolist()) == ([-500, 500], [1, 0.8])
    for keys in ({"opensim": table}, {"firing.drive": {"file": states, "column": "bic_r"}}):
        assert pools(keys | {"firing.start": 2100})[1]["biceps"].firing.drive == [[-100, 0.1], [400, 0.3]]
    assert pools({"opensim": table, "firing.drive": 0.5})[1]["biceps"].firing.course == [[0, 0.5]]
    with pytest.raises(InputError, match=r'no activation of "bic_l"\.\nDid you mean'):
        pools({"opensim": table | {"muscles": {"biceps": "bic_l"}}})
    with pytest.raises(InputError, match=r"firing\.start: has no effect"):
        pools({"firing.start": 2100})


@pytest.mark.parametrize(
    ("key", "title"),
    [
        *(("file", title) for title in ("ActuatorSpeeds", "MomentArm_knee", "FiberLength", "PennationAngle")),
        *(("lengths", title) for title in ("TendonForce", "TendonLength", "Static Optimization")),
    ],
)
def test_a_file_of_another_quantity_is_refused_though_its_values_would_fit(key, title, tmp_path):
    right = storage(tmp_path / "a.sto", ["bic"], [[0, 0.1], [1, 0.2]], "Static Optimization\n")
    wrong = storage(tmp_path / "b.sto", ["bic"], [[0, 0.1], [1, 0.12]], f"{title}\n")
    with pytest.raises(InputError, match=rf"b\.sto:1: it is a file of {title}"):
        pools({"opensim": {"file": right, "muscles": {"biceps": "bic"}} | {key: wrong}})
    _, found = pools({"firing.drive": {"file": wrong, "column": "bic", "scale": 2}})
    assert found["biceps"].firing.drive == [[0, 0.2], [1000, 0.24]]


def test_static_optimization_has_a_file_of_forces_under_the_same_title(tmp_path):
    forces = storage(tmp_path / "a.sto", ["bic"], [[0, 90], [1, 200]], "Static Optimization\n")
    with pytest.raises(InputError, match=r"bic gives 200 here.*\n.*and not forces"):
        pools({"opensim": {"file": forces, "muscles": {"biceps": "bic"}}})


def test_controls_and_an_analysis_whose_header_speaks_of_degrees(tmp_path):
    controls = storage(tmp_path / "a.sto", ["bic.excitation"], [[0, 0.1], [1, 0.2]], "controls\n")
    lengths = storage(tmp_path / "b.sto", ["bic"], [[0, 1], [1, 0.9]], "FiberLength\ninDegrees=yes\n")
    _, found = pools({"opensim": {"file": controls, "lengths": lengths, "muscles": {"biceps": "bic"}}})
    assert (found["biceps"].firing.drive[1], found["biceps"].stretches[1]) == ([1000, 0.2], 0.9)
