"""What is foreseen of preCICE's aborts, against preCICE itself."""

import pytest

from adapter.backend import installed_precice_obstacles
from adapter.config import load
from tests.adapter.helpers import CONFIG, MEASURE, configure, pair, start_python
from tests.support import needs_precice, wait_until

pytestmark = needs_precice

# It takes two steps a window. It writes zero until the time `onset`, and then a function of what it has read.
SOLVER = """
import sys, numpy as np, precice
from adapter.config import load
name, onset = sys.argv[1], float(sys.argv[2])
own = load("precice-config.xml").participants[name]
participant = precice.Participant(name, "precice-config.xml", 0, 1)
points = np.column_stack((np.linspace(0, 1, 7), np.zeros(7)))
ids = participant.set_mesh_vertices(f"{name}-Mesh", points)
for use in own.meshes.values():
    if use.api_access and use.provider != name:
        participant.set_mesh_access_region(use.name, [-1, 2, -1, 2])
participant.initialize()
time = 0
while participant.is_coupling_ongoing():
    if participant.requires_writing_checkpoint():
        saved = time
    dt = min(0.05, participant.get_max_time_step_size())
    time += dt
    read = sum(participant.read_data(*access.field, ids, dt) for access in own.reads)
    for access in own.writes:
        values = np.sin(time + points[:, 0]) + 0.3 * np.cos(read)
        participant.write_data(*access.field, ids, values * (time > onset))
    participant.advance(dt)
    if participant.requires_reading_checkpoint():
        time = saved
participant.finalize()
"""


def aborts(text, onset):
    configure(text)
    solvers = [start_python("-c", SOLVER, name, onset) for name in load(CONFIG).participants]
    try:  # the partner of one that aborts may wait for ever
        wait_until(
            lambda: None not in (codes := [s.poll() for s in solvers]) or any((c or 0) < 0 for c in codes), 30
        )
        killed = any((solver.returncode or 0) < 0 for solver in solvers)
    finally:
        for solver in solvers:
            solver.kill()
    output = "".join(solver.communicate()[0] for solver in solvers)
    assert killed or not any(solver.returncode for solver in solvers), output
    return killed


@pytest.mark.parametrize(
    ("method", "passes", "enforce", "kind", "reused"),
    [
        ("IQN-ILS", 1, False, "QR3", 5),
        ("IQN-ILS", 2, False, "QR2", 0),
        ("IQN-ILS", 2, False, "QR3", 0),
        ("IQN-ILS", 2, True, "QR2", 5),
        ("IQN-ILS", 2, True, "QR1", 5),
        ("IQN-ILS", 3, True, "QR2", 0),
        ("IQN-IMVJ", 1, False, "QR2", 0),
        ("IQN-IMVJ", 1, False, "QR3", 0),
    ],
)
def test_a_quasi_newton_method_at_rest(tmp_path, monkeypatch, method, passes, enforce, kind, reused):
    monkeypatch.chdir(tmp_path)
    acceleration = f"""<min-iterations value="{passes}" />
        <acceleration:{method}>
          <data name="Motion" mesh="B-Mesh" /><initial-relaxation value="0.5" enforce="{int(enforce)}" />
          <time-windows-reused value="{reused}" /><filter type="{kind}" limit="1e-3" />
        </acceleration:{method}>"""
    happened = aborts(pair("serial-implicit", MEASURE + acceleration), onset=0.21)
    assert bool(installed_precice_obstacles(load(CONFIG), at_rest=True)) == happened
    assert not installed_precice_obstacles(load(CONFIG), at_rest=False)


THIRD = """\
  <participant name="C">
    <provide-mesh name="C-Mesh" /><receive-mesh name="A-Mesh" from="A" />
    <read-data name="Heat" mesh="C-Mesh" />
    <mapping:nearest-neighbor direction="read" from="A-Mesh" to="C-Mesh" constraint="consistent" />
  </participant>
  <m2n:sockets acceptor="A" connector="C" />
  <coupling-scheme:parallel-explicit>
    <participants first="A" second="C" /><max-time value="0.6" /><time-window-size value="{window}" />
    <exchange data="Heat" mesh="A-Mesh" from="A" to="C" />
  </coupling-scheme:parallel-explicit>
</precice-configuration>"""


@pytest.mark.parametrize(
    ("window", "substeps", "cured"),
    [(0.2, False, False), (0.2, True, False), (0.3, False, False), (0.3, False, True)],
)
def test_a_write_mapping_beside_a_longer_window(tmp_path, monkeypatch, window, substeps, cured):
    monkeypatch.chdir(tmp_path)
    text = pair("serial-explicit", '<exchange data="Load" mesh="A-Mesh" from="A" to="B" />' * cured)
    for old, new in [
        ('<max-time value="0.3" />', '<max-time value="0.6" />'),
        ('mesh="B-Mesh" from="A" to="B"', f'mesh="B-Mesh" from="A" to="B" substeps="{int(substeps)}"'),
        ('<mesh name="A-Mesh" dimensions="2">', '<data:scalar name="Heat" />\\0<use-data name="Heat" />'),
        ('<participant name="A">', '<mesh name="C-Mesh" dimensions="2"><use-data name="Heat" /></mesh>\\0'),
        ('<provide-mesh name="A-Mesh" />', '\\0<write-data name="Heat" mesh="A-Mesh" />'),
        (
            '<provide-mesh name="B-Mesh" />',
            "\\0" + '<receive-mesh name="A-Mesh" from="A" api-access="1" />' * cured,
        ),
        ("</precice-configuration>", THIRD.format(window=window)),
    ]:
        assert old in text
        text = text.replace(old, new.replace("\\0", old))
    happened = aborts(text, onset=0)
    assert bool(installed_precice_obstacles(load(CONFIG), at_rest=False)) == happened
