"""The limb as the solvers take it: tetrahedra with their tissues, the muscles' fibres, and the electrodes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import batched

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.electrodes.skin import Electrodes, Skin, Target
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.field import FibreDirections
from participants.common.anatomy.model import Architecture
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly


@dataclass(frozen=True, eq=False)
class TracedMuscle:
    """A muscle's fibre paths, which depend neither on the electrodes nor on the mesh of the potential."""

    target: Target
    reached: float
    """The share of the seeded paths that reached both ends."""
    course: str
    is_staggered: bool
    """These two are as in `Fibres`."""
    site: Floats
    """The point of the skin that is nearest to its middle."""


@dataclass(frozen=True, eq=False)
class Body:
    """What the mechanics needs of a limb, on the even mesh. It does not depend on the electrodes."""

    mesh: TetrahedralMesh
    tissues: Indices
    names: list[str]
    kinds: list[str]
    """These four are as in `Limb`."""
    directions: dict[str, FibreDirections]
    """Of each muscle's fibres."""
    active: str
    fascicles: FibreBundle
    """Of the active muscle: the paths from one tendon to the other, in which fibres may lie in series."""
    tips: tuple[SurfaceMesh, SurfaceMesh]
    """The ends of its line of action."""
    bellies: dict[str, PennateBelly]
    """The muscles that are known in closed form, which the mesh need not tell apart."""


@dataclass(frozen=True, eq=False)
class Limb:
    """Every rank holds all of it. Lengths are in cm."""

    mesh: TetrahedralMesh
    tissues: Indices
    """(cells,) the place in `names` of each one's main tissue."""
    shares: sparse.csr_array
    """(cells, tissues) Only large cells of passive tissue are mixed."""
    names: list[str]
    kinds: list[str]
    """Of each tissue, such as "muscle"; or "" if it has only a conductivity."""
    directions: Floats
    """(cells, 3) unit vectors along the fibres; zero outside the muscles."""
    muscles: dict[str, TracedMuscle]
    """The muscles that have motor units. The first is the active one."""
    architecture: dict[str, Architecture]
    """Of these, and then of the other muscles."""
    other_fibres: Floats
    """(paths, points, 3) a few in each of the other muscles, for pictures."""
    skin: Skin
    electrodes: Electrodes
    site: Floats
    """The point of the skin at the electrodes' centre, before any shift."""
    notes: list[str]
    """What was repaired, grown or found from the shape."""
    body: Body

    @property
    def fibres(self) -> dict[str, FibreBundle]:
        return {name: muscle.target.fibres for name, muscle in self.muscles.items()}

    @property
    def active(self) -> str:
        return next(iter(self.fibres))

    def cells_of(self, tissue: str) -> np.ndarray:
        return self.tissues == self.names.index(tissue)

    @cached_property
    def active_cells(self) -> np.ndarray:
        """The active muscle's largest piece."""
        return self.mesh.largest_piece(self.cells_of(self.active))

    @property
    def volumes(self) -> dict[str, float]:
        return dict(zip(self.names, (self.mesh.sizes @ self.shares).tolist(), strict=True))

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
                f"{name}: {self.muscles[name].course}. They are {middle:.3g} cm long between their tendons "
                f"({low:.3g} to {high:.3g} for nine in ten), and their cross-section is "
                f"{paths.areas.sum():.3g} cm2."
            )
        lines.append(f"The distance of each electrode from {self.active}, in cm:")
        entries = [
            f"  {name} {cm:.2f}"
            for name, cm in zip(self.electrodes.names, self.electrode_distances, strict=True)
        ]
        lines += ["".join(row) for row in batched(entries, self.electrodes.columns)]
        return lines
