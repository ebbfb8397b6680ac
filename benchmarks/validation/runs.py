"""Two ways to run the product: through its command, and through its solver class."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.multidomain.model import Multidomain

ROOT = Path(__file__).resolve().parents[2]
BOX, MONOLITHIC_BOX = ROOT / "tutorials" / "muscle-box", ROOT / "tutorials" / "muscle-box-monolithic"
SPINDLE = ROOT / "benchmarks" / "spindle"
THIGH = ROOT / "tutorials" / "thigh-recording"

Overrides = Mapping[str, Any]


def run_case(case: Path, overrides: Overrides, table: str = "emg.csv") -> Floats:
    """(rows, columns) one table of `myocouple run`, without its times and its row at t = 0."""
    sets = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    with TemporaryDirectory() as folder:
        out = Path(folder) / "results"
        command = [sys.executable, "-m", "myocouple", "run", "--no-report", str(case), f"--out={out}", *sets]
        result = subprocess.run([*command, "--set=output.field_interval=0"], capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")
        return read_signals(out / table)


def read_signals(path: Path) -> Floats:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[table[:, 0] > 0, 1:]


def build(**tables: Any) -> tuple[LayeredAnatomy, Multidomain]:
    """Muscle and fat as one system, from the tables of a case.toml. By default one unit fires at t = 0."""
    defaults = {"membrane": {"model": "hodgkin-huxley"}, "firing": {"times": [[0]]}}
    settings = Settings.model_validate(defaults | tables)
    anatomy = build_anatomy(settings.muscle, settings.fat)
    trains = firing_times(settings.firing, settings.units, 1.0)
    return anatomy, Multidomain(anatomy, settings, trains, MPI.COMM_SELF)


def uniform_unit(factor: float, **keys: Any) -> dict[str, Any]:
    """The `units` table of one unit with the same relative factor everywhere."""
    return {"count": 1, "spread_cm": 1e6, "peak": factor, "am": 500, "junction_scatter": 0} | keys


def difference(values: Floats, reference: Floats) -> float:
    """The 2-norm of the difference, relative to the reference's."""
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def iterating(xml: str, window: float = 0.025) -> str:
    """A shipped XML file with the scheme of docs/multidomain.md, in which muscle and fat iterate."""
    tags = (ROOT / "docs" / "multidomain.md").read_text().split("```xml\n")[1].split("```")[0]
    return (
        xml.replace("</coupling-scheme:serial-explicit>", f"{tags}</coupling-scheme:serial-explicit>")
        .replace("serial-explicit", "serial-implicit")
        .replace('size value="0.2"', f'size value="{window}"')
        .replace('substeps="true"', 'substeps="false"')
    )
