"""What ./run installs, with stand-ins for the conda client and for Python that only note their calls."""

import platform
import shutil
import subprocess

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="the fallback is for Linux on x86-64",
)

PYTHON = """\
echo "python $*" >>"$CALLS"
here=$(dirname "$0")
case $* in
  "-m venv"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
  *find_spec*) [ -e "$here/../precice.pth" ] ;;
  *getsitepackages*) echo "$here/.." ;;
  *"pip list"*) echo numpy==9 ;;
esac
"""
CLIENT = """\
echo "client $*" >>"$CALLS"
case $* in *"${UNSOLVED:-nothing}"*) exit 1 ;; esac
mkdir -p "$8/bin" "$8/conda-meta"
cp "$(dirname "$0")/python3.12" "$8/bin/python"
"""
TOOLS = "bash cat cksum cp awk basename dirname flock mkdir rm sed tail uname cc"


class Checkout:
    def __init__(self, folder, name="clone"):
        self.root, self.bin, self.log = folder / name, folder / "bin", folder / "calls"
        self.root.mkdir()
        self.bin.mkdir()
        for name in ("run", "install.sh", "environment.yml", "constraints.txt", "pyproject.toml"):
            shutil.copy(ROOT / name, self.root)
        for tool in TOOLS.split():
            (self.bin / tool).symlink_to(shutil.which(tool))
        self.add("python3.12", PYTHON)

    def add(self, name, script=CLIENT):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}")
        (self.bin / name).chmod(0o755)

    def run(self, *arguments, **variables):
        """What it has printed, and the calls that it has made."""
        self.log.write_text("")
        environment = {"PATH": self.bin, "HOME": self.root, "CALLS": self.log} | variables
        done = subprocess.run(
            [self.root / "run", *arguments], env=environment, capture_output=True, text=True
        )
        return done.stderr, self.log.read_text()


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


@pytest.mark.parametrize("client", ["micromamba", "mamba", "conda"])
def test_a_client_installs_from_conda_forge_alone_and_once(checkout, client):
    checkout.add(client)
    said, calls = checkout.run()
    assert "wheel" not in said
    assert "--override-channels --channel conda-forge" in calls
    assert "fenics-dolfinx=0.11" in calls
    assert "--editable .[dev]" in calls
    pins = (checkout.root / ".venv/constraints.txt").read_text().splitlines()
    assert [pin for pin in pins if pin.startswith("numpy=")] == ["numpy==9"]
    assert checkout.run() == ("", f"python -P -m myocouple run {checkout.root}\n")


def test_without_a_client_the_wheel_serves_until_there_is_one(checkout):
    said, calls = checkout.run()
    assert said.count("wheel") == 1
    assert "no micromamba, mamba or conda" in said
    assert "--editable .[dolfinx,dev]" in calls
    assert "pip" not in checkout.run()[1]
    assert "found neither preCICE nor a conda client" in checkout.run("run", "--backend", "precice")[0]
    checkout.add("conda")
    assert "client create" in checkout.run()[1]


def test_a_path_with_a_space_gets_the_wheel(tmp_path):
    (checkout := Checkout(tmp_path, "my clone")).add("conda")
    said, calls = checkout.run()
    assert "path has a space" in said
    assert calls.endswith(f"myocouple run {checkout.root}\n")


def test_a_channel_that_does_not_solve_is_tried_once(checkout):
    checkout.add("mamba")
    said, calls = checkout.run(UNSOLVED="fenics-dolfinx")
    assert "mamba could not install environment.yml" in said
    assert "--editable .[dolfinx,dev]" in calls
    assert "client" not in checkout.run()[1]


@pytest.mark.parametrize("fits", [True, False])
@pytest.mark.parametrize("arguments", ["run . --backend precice", "fat-layer --backend=precice", "test"])
def test_precice_comes_when_it_is_first_needed(checkout, arguments, fits):
    checkout.add("micromamba")
    assert "pyprecice" not in checkout.run("run", ".", "--backend", "embedded")[1]
    calls = checkout.run(*arguments.split(), UNSOLVED="nothing" if fits else "precice=3.4")[1]
    assert "client install" in calls
    assert ("--no-deps precice=3.3.1" in calls) != fits
    assert "pyprecice" in calls
    assert "install" not in checkout.run(*arguments.split())[1]
