"""The speed of a plane wave against that of a one-dimensional cable."""

import numpy as np

from benchmarks.validation.independent.cable import arrival, cable_speed
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import build, uniform_unit

SIGMA_I, SIGMA_E = 8.93, 6.7
LENGTH, MARKS = 1.5, (0.6, 1.0)
DISCRETISATIONS = [(c, t) for c in ("cables", "elements") for t in ("hexahedron", "tetrahedron")]


def expected_speed(factor: float, cm: float = 0.58) -> float:
    """In m/s. All current returns through the extracellular space, so that
    phi_e = -f sigma_i V / (sigma_e + f sigma_i), and V obeys a cable equation."""
    return cable_speed(SIGMA_I * SIGMA_E / (SIGMA_E + factor * SIGMA_I), 500, cm, LENGTH, MARKS)


def speed(
    factor: float,
    cell_length: float,
    compartments: str = "cables",
    cell_type: str = "hexahedron",
    cm: float = 0.58,
) -> float:
    """In m/s, along a bar without fat. A step of 1 ms for each cm of cell length is the default's ratio."""
    dt = cell_length
    anatomy, muscle = build(
        muscle={
            "geometry": {"shape": "box", "size": [0.2, 0.2, LENGTH]},
            "cells_across": [2, 2],
            "cell_length": cell_length,
            "cell_type": cell_type,
            "sigma_i": SIGMA_I,
            "sigma_e": SIGMA_E,
        },
        fat={"thickness": 0},
        units=uniform_unit(factor, junction=0, cm=cm),
        numerics={"compartments": compartments},
        time={"step": dt},
    )
    weights = anatomy.muscle.weights_at(np.array([[0.1, 0.1, z] for z in MARKS]))[:, muscle.layout.nodes]
    trace = []
    for step in range(round(10 / dt)):
        muscle.step(step * dt, dt)
        trace.append(weights @ muscle.membranes.voltage)
        if trace[-1][1] > 10:
            break
    first, second = (arrival(voltage, dt) for voltage in np.transpose(trace))
    return 10 * (MARKS[1] - MARKS[0]) / (second - first)


def main(report: Report) -> None:
    lengths = np.array([0.025, 0.0125, 0.00625])
    cases = [(1.0, 0.58, *d) for d in DISCRETISATIONS] + [(0.3, 0.58, *d) for d in DISCRETISATIONS]
    cases += [(1.0, 1.0, *DISCRETISATIONS[0]), (1.0, 1.0, *DISCRETISATIONS[2])]
    report.table("f", "Cm", "compartments", "cells", "cable, m/s", *(f"error at {h} cm" for h in lengths))
    labels = "cell length in cm, and step in ms", "error of the speed"
    with report.plot("plane-wave", ["f = 0.3; three of the curves coincide"], *labels) as (axis,):
        for factor, cm, compartments, cell_type in cases:
            exact = expected_speed(factor, cm)
            errors = [speed(factor, h, compartments, cell_type, cm) / exact - 1 for h in lengths]
            report.row(factor, cm, compartments, cell_type, f"{exact:.4f}", *map(percent, errors))
            if (factor, cm) == (0.3, 0.58):
                style = "o-" if cell_type == "hexahedron" else "x--"
                axis.loglog(lengths, np.abs(errors), style, label=f"{compartments}, {cell_type}")
        axis.set_xticks(lengths, map(str, lengths))
        axis.set_xticks([], minor=True)
