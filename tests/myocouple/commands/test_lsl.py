"""`myocouple stream`, in a network namespace that has nothing but loopback."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import myocouple
from tests.myocouple.test_cohort import CASE

CLIENT = """\
import fcntl, json, socket, struct, subprocess, sys, time
assert len(open("/proc/net/route").readlines()) <= 1
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 0x41))  # sets it up
import pylsl
pylsl.set_config_content("[multicast]\\nResolveScope = machine\\n[ports]\\nIPv6 = disable\\n")
gestures = pylsl.StreamOutlet(pylsl.StreamInfo("myocouple-gestures", "Markers", 1, 0, "string", "test"))
command = [sys.executable, "-m", "myocouple", "stream", "--seconds=60"]
with subprocess.Popen(command, stdout=sys.stderr) as sender:
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("type", "EMG", timeout=50)[0])
    info = inlet.info(10)
    assert gestures.wait_for_consumers(20)
    def take(count):
        found = []
        while len(found) < count:
            found += zip(*inlet.pull_chunk(0.1))
        return found
    before = take(200)
    gestures.push_sample(["no such"])
    gestures.push_sample(["pull"])
    after, now = take(2000), pylsl.local_clock()
    groups = open("/proc/net/igmp").read()
    sender.terminate()
facts = [info.nominal_srate(), info.get_channel_labels(), info.get_channel_units()[0], sender.returncode]
print(json.dumps([facts, before[:200], after, now, groups]))
"""


def test_it_sends_in_real_time_and_follows_gestures(tmp_path):
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-rn", "true"], capture_output=True).returncode
    ):
        pytest.skip("this machine gives no network namespace")
    (tmp_path / "case.toml").write_text(CASE + "firing.drive = 0\ngestures.pull.muscle = 0.8\n")
    (tmp_path / "client.py").write_text(CLIENT)
    command = ["unshare", "-rn", sys.executable, "client.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    facts, before, after, now, groups = json.loads(done.stdout)
    made = myocouple.Subject(tmp_path).stream().step(2000, gesture="pull")
    assert facts == [2048, made.channels, "microvolts", 0]
    assert not np.any([values for values, _ in before])
    assert np.std([values for values, _ in after[-1000:]]) == pytest.approx(1000 * made.emg.std(), rel=0.3)
    stamps = [stamp for _, stamp in after]
    np.testing.assert_allclose(np.diff(stamps), 1 / 2048, atol=1e-6)
    assert stamps[-1] < now
    assert "There is no gesture 'no such'" in done.stderr
    assert [word for word in groups.split() if len(word) == 8 and word.endswith(("E0", "EF"))] in (
        [],
        ["010000E0"],
    )
