"""The skin potential of a fixed source against the Fourier solution of a layered slab."""

from dataclasses import dataclass

import numpy as np

from adapter.arrays import Floats
from benchmarks.validation.fixed_source import FACTOR, potential
from benchmarks.validation.independent.slab import skin_potential
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import difference
from participants.common.anatomy.electrodes.placing import place_electrodes
from participants.common.settings.sections.output import ElectrodeSettings

SIZE, SIGMA_I, SIGMA_FAT, SIGMA_SKIN = (2.0, 1.0, 4.0), 8.93, 0.4, 1.0
ROWS, SPACING = 17, 0.2


@dataclass(frozen=True)
class Slab:
    fat: float
    skin: float = 0.0
    diameter: float = 0.0
    sigma_e: tuple[float, float] = (6.7, 6.7)
    compartments: str = "cables"
    cell_type: str = "hexahedron"


SLABS = {
    "2 mm of fat": Slab(0.2),
    "6 mm of fat": Slab(0.6),
    "2 mm, and 1 mm of skin": Slab(0.2, skin=0.1),
    "2 mm, discs of 6 mm": Slab(0.2, diameter=0.6),
    "2 mm, sigma_e halved across": Slab(0.2, sigma_e=(6.7, 3.35)),
    "2 mm, elements": Slab(0.2, compartments="elements"),
    "2 mm, tetrahedra": Slab(0.2, cell_type="tetrahedron"),
    "2 mm, elements on tetrahedra": Slab(0.2, compartments="elements", cell_type="tetrahedron"),
}


def source(x: Floats, y: Floats, z: Floats) -> Floats:
    """Off centre in every direction, so that no symmetry hides an error."""
    return 100 * np.exp(-((x - 0.9) ** 2 + (y - 0.65) ** 2 + (z - 1.8) ** 2) / (2 * 0.25**2))


def signals(slab: Slab, refinement: int) -> tuple[Floats, Floats]:
    """The product's and the exact potentials of a column of electrodes, each less its mean. The muscle has
    8 x 4 x 20 cells, times `refinement` in each direction."""
    fat = {"thickness": slab.fat, "sigma": SIGMA_FAT, "cells": refinement * round(slab.fat / 0.2)}
    if slab.skin:
        fat |= {"skin_thickness": slab.skin, "skin_sigma": SIGMA_SKIN, "skin_cells": refinement}
    muscle = {
        "geometry": {"shape": "box", "size": list(SIZE)},
        "cells_across": [8 * refinement, 4 * refinement],
        "cell_length": 0.2 / refinement,
        "cell_type": slab.cell_type,
        "fibres": "mesh-lines",
        "sigma_i": SIGMA_I,
        "sigma_e": list(slab.sigma_e),
    }
    anatomy, phi = potential(source, muscle=muscle, fat=fat, numerics={"compartments": slab.compartments})
    electrodes = ElectrodeSettings(rows=ROWS, columns=1, spacing=SPACING, diameter=slab.diameter)
    computed = place_electrodes(anatomy, electrodes).weights @ phi
    layers = [(slab.fat, SIGMA_FAT), (slab.skin, SIGMA_SKIN)]
    exact = skin_potential(source, SIZE, FACTOR * SIGMA_I, slab.sigma_e, layers, _places(), slab.diameter)
    return computed - computed.mean(), exact - exact.mean()


def _places() -> Floats:
    z = SIZE[2] / 2 + SPACING * (np.arange(ROWS) - (ROWS - 1) / 2)
    return np.column_stack([np.full(ROWS, SIZE[0] / 2), z])


def main(report: Report) -> None:
    report.table("slab", "8 x 4 x 20", "16 x 8 x 40", "32 x 16 x 80", "order")
    with report.plot("slab", ["Fourier solution (lines) and myocouple (dots)"], "z in cm", "mV") as (axis,):
        for index, (name, slab) in enumerate(SLABS.items()):
            results = [signals(slab, refinement) for refinement in (1, 2, 4)]
            errors = [difference(*result) for result in results]
            report.row(name, *map(percent, errors), f"{np.log2(errors[-2] / errors[-1]):.2f}")
            if index < 4:
                axis.plot(_places()[:, 1], results[-1][0], ".", color=f"C{index}")
                axis.plot(_places()[:, 1], results[-1][1], color=f"C{index}", linewidth=1, label=name)
