"""The choice of the coupling library."""

import logging
import sys

from mpi4py import MPI

import pytest

import adapter
from adapter.backend import choose_backend
from adapter.errors import ConfigurationError

WORKING = "def Participant(*arguments):\n    return arguments\n"
BROKEN = {
    "library": "raise ImportError('libprecice.so.3: cannot open shared object file')",
    "dependency": "import cyprecice_that_is_missing",
    "binary": "raise ValueError('numpy.dtype size changed')",
}


@pytest.fixture
def site(tmp_path, monkeypatch, caplog):
    """The only folder that modules are found in."""
    caplog.set_level(logging.INFO)
    monkeypatch.delenv("MYOCOUPLE_BACKEND", raising=False)
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.delitem(sys.modules, "precice", raising=False)
    yield tmp_path
    sys.modules.pop("precice", None)


@pytest.mark.parametrize("folder_of_that_name", [False, True])
def test_absent_pyprecice(site, caplog, folder_of_that_name):
    if folder_of_that_name:
        (site / "precice").mkdir()
    assert choose_backend().module is adapter
    assert caplog.messages == ["Coupling backend: embedded (pyprecice is not installed)."]
    with pytest.raises(ConfigurationError, match="not installed"):
        choose_backend("precice")


@pytest.mark.parametrize("fault", BROKEN)
def test_broken_pyprecice(site, caplog, fault):
    (site / "precice.py").write_text(BROKEN[fault])
    assert choose_backend("auto").name == "embedded"
    assert caplog.records[0].levelname == "WARNING"
    with pytest.raises(ConfigurationError, match=r"installed but does not load \(\w+Error: "):
        choose_backend("precice")


def test_the_argument_beats_the_variable_which_beats_auto(site, monkeypatch):
    (site / "precice.py").write_text(WORKING)
    assert choose_backend().name == "precice"
    monkeypatch.setenv("MYOCOUPLE_BACKEND", "embedded")
    assert choose_backend().name == "embedded"
    assert choose_backend("auto").name == "precice"
    monkeypatch.setenv("MYOCOUPLE_BACKEND", "embeded")
    with pytest.raises(ConfigurationError, match=r'MYOCOUPLE_BACKEND: .*\nDid you mean "embedded"'):
        choose_backend()


def test_pyprecice_gets_a_string_and_no_world_communicator(site):
    (site / "precice.py").write_text(WORKING)
    assert choose_backend().participant("A", site, MPI.COMM_WORLD) == ("A", str(site), 0, 1)
