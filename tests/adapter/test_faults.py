"""Starting, failing and dying."""

import signal
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import adapter
from adapter.config import copy_with
from adapter.errors import ConfigurationError, CouplingError, PartnerError
from tests.adapter.helpers import (
    CONFIG,
    FIELDS,
    POINTS,
    configure,
    couple,
    join,
    outcomes,
    pair,
    solver,
    start_python,
    together,
)

pytestmark = pytest.mark.usefixtures("workdir")
ADDRESS = Path("precice-run/A+B.address")


def wait_for_address():
    while not ADDRESS.exists():
        time.sleep(0.01)


def run(participant, name):
    with participant:
        ids = participant.set_mesh_vertices(FIELDS[name][0], POINTS)
        return couple(participant, *FIELDS[name], ids, lambda values, time: values + time)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "B died or was killed, which A noticed in window 2"),
        ("signal.raise_signal(signal.SIGINT)", r"B failed in window 2 \(t = 0.1\): it was interrupted"),
        ("raise ValueError('no luck')", "B failed in window 2 .*ValueError: no luck"),
        ("sys.exit()", "B failed in window 2 .*ended before the coupling did"),
        ("p.finalize()", "B finalized in window 2"),
    ],
)
def test_the_end_of_a_partner_is_reported_with_name_and_window(fault, message):
    configure(pair())
    job = start_python(
        "-c",
        "import adapter, os, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"p = adapter.Participant('B', '{CONFIG}', 0, 1); p.set_mesh_vertex('B-Mesh', [0, 0]);"
        f"p.initialize(); p.advance(0.1); {fault}",
    )
    participant = join("A")
    with pytest.raises(PartnerError, match=message):
        run(participant, "A")
    job.communicate()
    with pytest.raises(CouplingError, match="after the coupling failed"):
        participant.is_coupling_ongoing()


def test_a_failure_during_set_up_reaches_a_waiting_partner():
    configure(pair())
    waiting = join("A")

    def failing():
        with join("B"):
            raise OSError("no mesh file")

    victim, _ = outcomes(lambda: run(waiting, "A"), failing)
    assert str(victim).startswith("B failed before the first window: OSError: no mesh file")


@pytest.mark.parametrize("fails", [False, True])
def test_a_partner_that_only_sends_runs_ahead_and_its_failure_overtakes_its_data(fails):
    lines = [line for line in pair().splitlines() if 'data="Motion"' not in line and '"read"' not in line]
    configure("\n".join(lines).replace('<read-data name="Motion" mesh="A-Mesh" />', "").replace("0.3", "2"))
    sender_has_left, loads = threading.Event(), []

    def sender():
        with ExitStack() as stack:
            stack.callback(sender_has_left.set)
            participant = stack.enter_context(join("A"))
            ids = participant.set_mesh_vertices("A-Mesh", POINTS)
            participant.initialize()
            for window in range(20):
                participant.write_data("A-Mesh", "Load", ids, POINTS[:, 0] + window)
                if fails and window == 15:
                    raise ValueError("no luck")
                participant.advance(0.1)

    def lag(values, time):
        sender_has_left.wait()
        loads.append(values[0])
        return values

    _, outcome = outcomes(sender, solver("B", lag))
    assert loads == ([0] if fails else list(range(20)))
    assert ("A failed in window 16" in str(outcome)) == fails


def test_a_rerun_after_a_kill_needs_no_clean_up():
    configure(pair())
    job = start_python("-c", f"import adapter; adapter.Participant('A', '{CONFIG}', 0, 1).initialize()")
    wait_for_address()
    job.send_signal(signal.SIGKILL)
    job.communicate()
    assert ADDRESS.exists()
    early = join("B")
    assert [len(steps) for steps in together(lambda: run(early, "B"), solver("A"))] == [3, 3]


def test_a_stale_address_of_a_silent_listener_is_given_up():
    configure(pair())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        ADDRESS.parent.mkdir()
        ADDRESS.write_text(f"{silent.getsockname()[1]} {'00' * 32}")
        early = join("B")
        with silent.accept()[0]:
            assert [len(steps) for steps in together(lambda: run(early, "B"), solver("A"))] == [3, 3]


def test_stray_bytes_on_the_acceptors_port_do_not_disturb_a_run():
    configure(pair())
    acceptor = join("A")
    wait_for_address()
    assert ADDRESS.stat().st_mode & 0o077 == 0
    with ExitStack() as strays:
        for stray in (b"", b"hello", b"x" * 500):
            address = "127.0.0.1", int(ADDRESS.read_text().split()[0])
            strays.enter_context(socket.create_connection(address)).sendall(stray)
        assert [len(steps) for steps in together(lambda: run(acceptor, "A"), solver("B"))] == [3, 3]


def test_a_second_copy_is_refused_and_the_first_runs_on():
    configure(pair())
    first = join("A")
    with pytest.raises(CouplingError, match="another copy of A"):
        join("A")
    assert [len(steps) for steps in together(lambda: run(first, "A"), solver("B"))] == [3, 3]


def test_partners_with_different_configurations_are_told_so():
    configure(pair())
    copy_with(CONFIG, "other.xml", max_time=1.0)
    errors = outcomes(solver("A"), lambda: run(adapter.Participant("B", "other.xml", 0, 1), "B"))
    assert all("different configurations" in str(error) for error in errors)
    assert any(isinstance(error, ConfigurationError) for error in errors)


def test_a_time_limit_names_the_missing_partner_and_the_place(workdir):
    configure(pair())
    with pytest.raises(CouplingError, match=f"in vain for B in {workdir.resolve()}"):
        adapter.Participant("A", CONFIG, 0, 1, connection_timeout=0.05).initialize()
    assert not ADDRESS.parent.exists()
