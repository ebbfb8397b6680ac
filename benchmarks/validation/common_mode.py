"""What gives the thigh its signal that does not travel, and what sets the slope of its spectrum."""

from benchmarks.validation.human import THIGH, measured
from benchmarks.validation.report import Report

CHANGES = {
    "as shipped": {},
    "without the synergist": {"limb.muscles.quadriceps.firing.drive": 0},
    "against the mean of the skin": {"electrodes.reference": "skin"},
    "skin of 1 mS/cm": {"limb.usual_sigma.skin": 1},
    "all junctions at their fibres' middles": {
        "units.junction_shift": 0,
        "limb.muscles.quadriceps.units.junction_shift": 0,
    },
    "no shared input": {"firing.shared_input": 0},
    "all fibres at 14.5 degrees to the skin": {
        "limb.muscles.vastus_lateralis": {"pennation": 14.5, "fibre_length": 9.9}
    },
    "`fibres.junction_spread` of 0.4 cm": {"fibres.junction_spread": 0.4},
    "`fibres.diameter_scatter` of 0.1": {"fibres.diameter_scatter": 0.1},
    "`fibres.end_spread` of 1 cm": {"fibres.end_spread": 1},
    "none of those three": {"fibres": {"junction_spread": 0, "diameter_scatter": 0, "end_spread": 0}},
    "ten times the fibres": {"fibres.count": 2_000_000},
}
_SHOWN = (
    "RMS, SD over monopolar",
    "correlation along, 32 mm",
    "correlation along, 64 mm",
    "spectral slope, monopolar",
    "velocity (m/s)",
)


def main(report: Report) -> None:
    report.table("thigh", *_SHOWN)
    for name, keys in CHANGES.items():
        values = measured(THIGH, keys)
        report.row(name, *(f"{values[key]:.2f}" for key in _SHOWN))
