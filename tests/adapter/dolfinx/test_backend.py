"""The choice of the coupling library."""

import importlib
import logging
import sys

from mpi4py import MPI

import pytest

import adapter
from adapter.backend import choose_backend
from adapter.config import load
from adapter.errors import ConfigurationError, CouplingError
from benchmarks.validation.runs import iterating
from tests.adapter.helpers import CONFIG, MEASURE, configure, join, pair
from tests.support import ROOT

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
    monkeypatch.chdir(tmp_path)
    configure(pair())
    monkeypatch.delenv("MYOCOUPLE_BACKEND", raising=False)
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.delitem(sys.modules, "precice", raising=False)
    yield tmp_path
    sys.modules.pop("precice", None)


@pytest.mark.parametrize("folder_of_that_name", [False, True])
def test_absent_pyprecice(site, caplog, folder_of_that_name):
    if folder_of_that_name:
        (site / "precice").mkdir()
    assert choose_backend(load(CONFIG)).module is adapter
    assert caplog.messages == ["Coupling backend: embedded (pyprecice is not available)."]
    with pytest.raises(ConfigurationError, match="not installed"):
        choose_backend(load(CONFIG), "precice")


@pytest.mark.parametrize("fault", BROKEN)
def test_broken_pyprecice(site, caplog, fault):
    (site / "precice.py").write_text(BROKEN[fault])
    assert choose_backend(load(CONFIG), "auto").name == "embedded"
    assert caplog.records[0].levelname == "WARNING"
    with pytest.raises(ConfigurationError, match=r"installed but does not load \(\w+Error: "):
        choose_backend(load(CONFIG), "precice")


def test_the_argument_beats_the_variable_which_beats_auto(site, monkeypatch):
    (site / "precice.py").write_text(WORKING)
    assert choose_backend(load(CONFIG)).name == "precice"
    monkeypatch.setenv("MYOCOUPLE_BACKEND", "embedded")
    assert choose_backend(load(CONFIG)).name == "embedded"
    assert choose_backend(load(CONFIG), "auto").name == "precice"
    monkeypatch.setenv("MYOCOUPLE_BACKEND", "embeded")
    with pytest.raises(ConfigurationError, match=r'MYOCOUPLE_BACKEND: .*\nDid you mean "embedded"'):
        choose_backend(load(CONFIG))


def test_pyprecice_gets_a_string_and_no_world_communicator(site):
    (site / "precice.py").write_text(WORKING)
    assert choose_backend(load(CONFIG)).participant("A", load(CONFIG), MPI.COMM_WORLD) == ("A", CONFIG, 0, 1)


def test_auto_keeps_to_the_engine_where_precice_would_fail(site, caplog):
    (site / "precice.py").write_text(WORKING)
    configure(
        pair(
            "serial-implicit",
            MEASURE.replace('<max-iterations value="200" />', "").replace("/>", 'strict="1" />'),
        )
    )
    assert choose_backend(load(CONFIG)).name == "embedded"
    assert "strict measure" in caplog.text
    with pytest.raises(ConfigurationError, match=f"{CONFIG}:26: preCICE stops"):
        choose_backend(load(CONFIG), "precice")


def test_what_only_precice_can_run_needs_it(site):
    configure(
        iterating((ROOT / "precice-config.xml").read_text(), 0.05).replace(
            'size value="1"', 'size value="0.12"'
        )
    )
    with pytest.raises(ConfigurationError, match="multiple"):
        choose_backend(load(CONFIG))
    (site / "precice.py").write_text(WORKING)
    importlib.invalidate_caches()
    assert choose_backend(load(CONFIG)).name == "precice"


@pytest.mark.parametrize(("flags", "chosen"), [("-O2 -g", "embedded"), ("-O3 -DNDEBUG", "precice")])
def test_auto_keeps_a_released_case_off_a_build_that_would_abort(site, caplog, flags, chosen):
    (site / "precice.py").write_text(f"{WORKING}get_version_information = lambda: b'3.4.1;CXXFLAGS={flags}'")
    released = load(ROOT / "tests/formats/1/precice-config.xml")
    assert choose_backend(released, at_rest=True).name == chosen
    assert ("line 51: preCICE aborts on this write mapping" in caplog.text) == (chosen == "embedded")
    assert (caplog.records[-1].levelname == "WARNING") == (chosen == "embedded")


def test_the_precice_that_run_installed_is_used_only_on_request(site, monkeypatch):
    (folder := site / "precice" / "python").mkdir(parents=True)
    (folder / "precice.py").write_text(WORKING)
    monkeypatch.setattr(sys, "path", [str(folder)])
    monkeypatch.setattr(sys, "prefix", str(site))
    assert choose_backend(load(CONFIG)).name == "embedded"
    assert choose_backend(load(CONFIG), "precice").name == "precice"


def test_the_two_backends_refuse_each_other_whichever_is_first(site):
    (site / "precice.py").write_text(WORKING)
    precice = choose_backend(load(CONFIG))
    first = join("A")
    with pytest.raises(CouplingError, match='A runs on the backend "embedded", and B on "precice"'):
        precice.participant("B", load(CONFIG), MPI.COMM_SELF)
    first.finalize()
    precice.participant("B", load(CONFIG), MPI.COMM_SELF)
    with pytest.raises(CouplingError, match='B runs on the backend "precice", and A on "embedded"'):
        join("A")
