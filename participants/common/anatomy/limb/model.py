"""The limb as the solvers take it: tetrahedra with their tissues, the muscles' fibres, and the electrodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adapter.arrays import Floats, Indices, State
from participants.common.anatomy.fibre_bundle import FibreBundle
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.ties import least


@dataclass(frozen=True, eq=False)
class Electrodes:
    """`names` is (rows, columns). Each electrode measures the mean over its (electrodes, n, 3) `points`."""

    names: np.ndarray
    centres: Floats
    points: Floats
    weights: Floats
    """(n,) of the points of any electrode."""

    @property
    def central(self) -> Floats:
        """The centre that is nearest to the middle of all."""
        return self.centres[least(np.linalg.norm(self.centres - self.centres.mean(axis=0), axis=1))]


@dataclass(frozen=True, eq=False)
class Limb:
    """Every rank holds all of it. Lengths are in cm."""

    mesh: TetrahedralMesh
    tissues: Indices
    """(cells,) each one's place in `names`."""
    names: list[str]
    directions: Floats
    """(cells, 3) unit vectors along the fibres; zero outside the muscles."""
    fibres: dict[str, FibreBundle]
    """Of the muscles that have motor units. The first is the active one of `run`."""
    reached: dict[str, float]
    """For each of these, the share of the seeded paths that reached both ends."""
    sites: dict[str, Floats]
    """For each of these, the point of the skin that is nearest to its middle."""
    electrodes: Electrodes
    site: Floats
    """The point of the skin at the electrodes' centre."""
    axis: Floats
    notes: list[str]
    """What was repaired, grown or found from the shape."""
    warnings: list[str]

    @property
    def active(self) -> str:
        return next(iter(self.fibres))

    def cells_of(self, tissue: str) -> np.ndarray:
        return self.tissues == self.names.index(tissue)

    @cached_property
    def active_cells(self) -> np.ndarray:
        """The active muscle's largest piece."""
        return largest_piece(self.mesh, self.cells_of(self.active))

    @cached_property
    def is_skin(self) -> np.ndarray:
        """Marks the outer surface's triangles, without those of the active muscle unless there are no
        others."""
        is_covered = ~self.active_cells[np.nonzero(self.mesh.neighbours < 0)[0]]
        return is_covered | ~is_covered.any()

    @property
    def volumes(self) -> dict[str, float]:
        return dict(zip(self.names, np.bincount(self.tissues, self.mesh.sizes).tolist(), strict=True))

    @property
    def electrode_distances(self) -> Floats:
        """From the active muscle."""
        return SurfaceSearch(self.mesh.part(self.active_cells).surface).distance(self.electrodes.centres)

    def describe(self) -> list[str]:
        """Sentences on its tissues, fibres and electrodes, and on what was repaired or assumed."""
        volumes = ", ".join(f"{name} {volume:.4g}" for name, volume in self.volumes.items())
        lines = [f"A limb of {len(self.tissues):,} tetrahedra. Volumes in cm3: {volumes}.", *self.notes]
        for name, paths in self.fibres.items():
            low, middle, high = np.quantile(paths.lengths, [0.05, 0.5, 0.95])
            lines.append(
                f"{name}: {self.reached[name]:.1%} of the fibres reach both ends. They are {middle:.3g} cm "
                f"long between their tendons ({low:.3g} to {high:.3g} for nine in ten), and their "
                f"cross-section is {paths.areas.sum():.3g} cm2."
            )
        lines.append(f"The distance of each electrode from {self.active}, in cm:")
        for names, distances in zip(
            self.electrodes.names, self.electrode_distances.reshape(self.electrodes.names.shape), strict=True
        ):
            lines.append(
                "  " + "  ".join(f"{name} {value:.2f}" for name, value in zip(names, distances, strict=True))
            )
        return lines

    def state(self) -> State:
        plain = {key: getattr(self, key) for key in _PLAIN}
        fibres = [[name, own.lines, own.areas * own.lengths, own.labels] for name, own in self.fibres.items()]
        electrodes = vars(self.electrodes) | {"names": self.electrodes.names.tolist()}
        return plain | {
            "points": self.mesh.points,
            "cells": self.mesh.cells,
            "fibres": fibres,
            "electrodes": electrodes,
        }

    @classmethod
    def from_state(cls, state: State) -> "Limb":
        return cls(
            mesh=TetrahedralMesh(state["points"], state["cells"]),
            fibres={name: FibreBundle.of(*arrays) for name, *arrays in state["fibres"]},
            electrodes=Electrodes(**state["electrodes"] | {"names": np.array(state["electrodes"]["names"])}),
            **{key: state[key] for key in _PLAIN},
        )


_PLAIN = ("tissues", "names", "directions", "reached", "sites", "site", "axis", "notes", "warnings")


def largest_piece(mesh: TetrahedralMesh, cells: np.ndarray) -> np.ndarray:
    """Of the cells in a mask, as a mask."""
    part, kept = mesh.part(cells), cells.copy()
    labels = part.solid_pieces()
    kept[cells] = labels == np.bincount(labels, part.sizes).argmax()
    return kept
