"""Muscle and fat as two participants against the same tissue in one system."""

from pathlib import Path
from tempfile import TemporaryDirectory

from adapter.arrays import Floats
from benchmarks.validation.report import Report
from benchmarks.validation.runs import BOX, Overrides, difference, iterating, run_case

TIGHT = 1e-7
SPINDLE = {
    "muscle.geometry": "fusiform",
    "muscle.cells_across": [6, 6],
    "fat.skin_thickness": 0.1,
    "probes": [],
    "electrodes.columns": 3,
}
"""What turns the box tutorial into a curved muscle under fat and skin."""


def coupled(overrides: Overrides, iterates: bool) -> Floats:
    """The EMG of the coupled tutorial, as it is shipped or with tight iterations in every step."""
    if not iterates:
        return run_case(BOX, overrides)
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "precice-config.xml"
        copy.write_text(iterating((BOX / copy.name).read_text(), 0.05).replace("5e-2", str(TIGHT)))
        return run_case(BOX, {**overrides, "coupling": str(copy)})


def differences(overrides: Overrides) -> list[float]:
    """Those of the EMG from one system's, with iterations and as shipped. `overrides` must set time.end."""
    whole = run_case(BOX, {**overrides, "coupling": False})
    return [difference(coupled(overrides, iterates), whole) for iterates in (True, False)]


def main(report: Report) -> None:
    report.table("muscle", f"iterated to {TIGHT:g}", "as shipped")
    for name, overrides in {"box": {}, "spindle, with skin": SPINDLE}.items():
        report.row(name, *(f"{d:.1e}" for d in differences(overrides | {"time.end": 3})))
