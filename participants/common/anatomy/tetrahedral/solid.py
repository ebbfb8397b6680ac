"""A limb as a solid: its tissues at the Gauss points of a lattice, and where it is held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.config.spelling import suggest
from adapter.text import format_point
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.fibres.seeds import scattered
from participants.common.anatomy.search import CellSearch, SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.tetrahedral.lattice import CORNERS, GAUSS, PARTS, THIRDS, Lattice
from participants.common.anatomy.tetrahedral.model import Body
from participants.common.anatomy.tetrahedral.tendons import MuscleTendon
from participants.common.anatomy.ties import TIE
from participants.common.errors import SettingError
from participants.common.stages import stage

_SAMPLES = (np.arange(31)[:, None] * [1, 5, 14] % 31 + 0.5) / 31
"""In the part of a cell around a Gauss point. No two share a coordinate, so a flat face is resolved well."""
_IN_MUSCLE, _IN_BONE, _CELLS_AT_ONCE = 60_000, 5000, 200
_TOUCHES = 1.5
"""In cm: how far from the origin a bone may be, and carry it."""
_SLIDING_LAYER = 1.0
"""In cm. A bone that is held nearer to the muscle's cells would shear the tissue between them too much."""
_SINEWY = 0.01
"""The share of collagen at which a cell counts as a tendon's."""
_LEAST = 0.1
"""A Gauss point with less muscle than this share leaves it to the others in its cell."""
_OUTWARD = 1 / 3
"""An end is held in the next plane outward if that is within this share of a cell, and else inward."""


@dataclass(frozen=True, eq=False)
class Solid:
    """Shares are of the part of a cell around each Gauss point, as (cells, 27). What is left is air."""

    lattice: Lattice
    muscle: Floats
    """The active muscle with its tendons."""
    belly: Floats
    """The part of that which contracts."""
    tendon: Floats
    """The collagen of its tendons and aponeuroses."""
    soft: Floats
    """All other tissues."""
    passive_muscle: Floats
    """The part of those that has fibres."""
    fibres: Floats
    tendon_fibres: Floats
    """(cells, 27, 3) unit vectors."""
    centres: Floats
    """(2, 3) of the origin and the insertion."""
    ends: tuple[Indices, Indices]
    """(n, 4) the nodes at the corners of the facets that hold each, in tensor-product order."""
    bones: dict[str, Indices]
    """The nodes in each."""
    origin_bones: list[str]
    """Those that touch the origin."""
    travel: float
    """How far the insertion moves for each unit of the fibres' stretch, in cm."""
    body: Body

    @property
    def cut(self) -> Floats:
        """The share that is not the active muscle, in cells that have some of it."""
        return (1 - self.muscle).clip(0) * (self.muscle + self.tendon).any(axis=1, keepdims=True)

    @property
    def sinewy(self) -> Floats:
        """From 0 in a cell without collagen to 1 in one with a tendon."""
        return np.tile((self.tendon.max(axis=1, keepdims=True) / _SINEWY).clip(0, 1), 27)

    @property
    def belly_length(self) -> float:
        """In cm along the line of action, as far as its cells reach."""
        layers = self.lattice.boxes[self.belly.any(axis=1), 2]
        return float(np.ptp(self.lattice.planes[2][[layers.min(), layers.max() + 1]]))

    @property
    def section(self) -> float:
        """The belly's mean one, in cm2."""
        return float(np.sum(self.belly * self.lattice.gauss_volumes)) / self.belly_length

    def moved_bones(self, named: list[str] | None) -> list[str]:
        """By default those whose middle lies beyond the insertion."""
        points, along = self.lattice.points, self.lattice.axes[2]
        if named is None:
            return [
                name
                for name, own in self.bones.items()
                if (points[own].mean(axis=0) - self.centres[1]) @ along > 0
            ]
        key = "mechanics.moved_bones"
        for name in named:
            if name not in self.bones:
                remedy = suggest(name, self.bones) if self.bones else "It has none, so remove the key."
                raise SettingError(key, f'the limb has no bone "{name}".\n{remedy}')
        if self.origin_bones and set(self.origin_bones) <= set(named):
            raise SettingError(
                key,
                f"nothing holds the limb: its origin at {format_point(self.centres[0].round(1))} cm lies on "
                f"{self.origin_bones[0]}, which moves with the insertion.\nTake that bone out of the list.",
            )
        return named

    def describe(self, moved: list[str] | None) -> str:
        origin, insertion = (format_point(centre.round(1) + 0) for centre in self.centres)
        text = (
            f"The mechanics has {len(self.lattice.boxes):,} cells. It holds {self.body.active} at {origin} "
            f"cm, and its insertion is at {insertion}."
        )
        names = self.moved_bones(moved)
        if still := [name for name in self.bones if name not in names]:
            text += f" Held bones: {', '.join(still)}."
        if names:
            guess = "" if moved else ", as a guess that mechanics.moved_bones replaces"
            text += f" Bones that move with the insertion{guess}: {', '.join(names)}."
        return text

    def bone_nodes(self, moved: list[str]) -> tuple[Indices, Indices, Indices]:
        """Those that are held, those that move with the insertion, and those that the muscle slides over."""
        nothing = np.empty(0, int)
        still, moving = (
            np.concatenate([nothing, *(own for name, own in self.bones.items() if (name in moved) == moves)])
            for moves in (False, True)
        )
        near = np.unique(self.lattice.nodes[(self.muscle + self.tendon).any(axis=1)])
        joint = np.unique(self.lattice.nodes[np.isin(self.lattice.nodes, moving).any(axis=1)])
        points = self.lattice.points
        guiding = np.concatenate(
            [
                own[KDTree(points[others]).query(points[own])[0] < _SLIDING_LAYER]
                for own, others in ((still, np.union1d(near, joint)), (moving, near))
            ]
        )
        return np.setdiff1d(still, guiding), np.setdiff1d(moving, guiding), guiding


@stage()
def immersed(body: Body, cells: Sequence[int]) -> Solid:
    """The belly of the active muscle gets so many `cells` across, across and along."""
    muscle = MuscleTendon(body)
    points = scattered(muscle.mesh, _IN_MUSCLE).points
    centres = np.array([end.centre for end in muscle.ends])
    lattice = Lattice.around(points[muscle.in_belly(points)], points, body.mesh.points, centres, cells)
    sampler = _Sampler(body, muscle)
    parts = np.array_split(np.arange(len(lattice.boxes)), 1 + len(lattice.boxes) // _CELLS_AT_ONCE)
    shares = np.concatenate([sampler.shares(lattice.part(part)) for part in parts], axis=1)
    is_kept = shares.any(axis=(0, 2))
    is_kept[lattice.locate(body.mesh.centres)[0]] = True
    lattice, (own, belly, sinew, soft, passive) = lattice.part(is_kept), shares[:, is_kept]

    is_enough = own >= _LEAST
    own, belly = (_kept_in(share, is_enough) for share in (own, belly))
    tendon, tendon_fibres = _spread(lattice, own, *muscle.collagen(lattice.sides[:, 2].min() / 12))
    fibres = sampler.fibres(lattice.gauss_points, (is_enough | (passive == 0)).ravel()).reshape(
        tendon_fibres.shape
    )
    ends = _facets(lattice, muscle.ends[0], 1), _facets(lattice, muscle.ends[1], -1)
    if np.intersect1d(*ends).size:
        raise SettingError(
            "mechanics.cells",
            f"the origin and the insertion of {body.active} lie in one cell, so nothing is between them.\n"
            f"Use more cells, or name ends that are apart in limb.muscles.{body.active}.",
        )
    shapes = {
        name: body.mesh.part(body.tissues == number)
        for number, name in enumerate(body.names)
        if body.kinds[number] == "bone" and number in body.tissues
    }
    bones = {
        name: np.unique(lattice.nodes_at(lattice.places_of(scattered(bone, _IN_BONE).points)))
        for name, bone in shapes.items()
    }
    touching = [
        name
        for name, bone in shapes.items()
        if SurfaceSearch(bone.surface).distance(muscle.ends[0].centres).min() < _TOUCHES
    ]
    paths = body.fascicles
    reaches = np.abs((paths.lines[:, -1] - paths.lines[:, 0]) @ lattice.axes[2])
    volumes = paths.areas * paths.lengths
    travel = float(np.average(paths.lengths, weights=volumes) ** 2 / np.average(reaches, weights=volumes))
    tendon = np.where(tendon > 0, np.maximum(tendon, sinew), 0)
    return Solid(
        lattice,
        own,
        belly,
        tendon,
        soft,
        passive,
        fibres,
        tendon_fibres,
        centres,
        ends,
        bones,
        touching,
        travel,
        body,
    )


class _Sampler:
    def __init__(self, body: Body, muscle: MuscleTendon) -> None:
        self._body, self._muscle, self._search = body, muscle, CellSearch(body.mesh)
        self._is_passive = (np.array(body.kinds) == "muscle")[body.tissues] & ~muscle.cells

    def shares(self, lattice: Lattice) -> Floats:
        """(5, cells, 27) of the muscle, its belly, its segmented tendons, the rest, and passive muscles."""
        local = PARTS[THIRDS][:, None] + np.diff(PARTS)[THIRDS][:, None] * _SAMPLES
        points = lattice.points_at((lattice.boxes[:, None, None] + local).reshape(-1, 3))
        starts = self._search.walk(lattice.gauss_points)[0]
        cells, is_tissue = self._search.walk(points, np.repeat(starts, len(_SAMPLES)))
        is_own = is_tissue & self._muscle.cells[cells]
        is_sinew = is_own & (self._body.tissues[cells] != self._body.names.index(self._body.active))
        is_belly = is_own & ~is_sinew
        is_belly[is_belly] = self._muscle.in_belly(points[is_belly])
        masks = [is_own, is_belly, is_sinew, is_tissue & ~is_own, is_tissue & self._is_passive[cells]]
        return np.reshape(masks, (5, -1, 27, len(_SAMPLES))).mean(axis=-1)

    def fibres(self, points: Floats, is_own: np.ndarray) -> Floats:
        """Those of the active muscle at the marked points, and elsewhere of the nearest passive one."""
        body, found = self._body, self._muscle.directions(points)
        if not is_own.all():
            others, tissues = np.flatnonzero(~is_own), body.tissues[self._is_passive]
            tissues = tissues[KDTree(body.mesh.centres[self._is_passive]).query(points[others])[1]]
            for number in np.unique(tissues):
                if field := body.directions.get(body.names[number]):
                    found[others[tissues == number]] = field(points[others[tissues == number]])
        return found


def _kept_in(shares: Floats, is_kept: np.ndarray) -> Floats:
    """Each cell's volume, in those of its Gauss points that are marked."""
    weights, kept = np.diff(PARTS)[THIRDS].prod(axis=1), shares * is_kept
    return kept * (shares @ weights / np.maximum(kept @ weights, 1e-300))[:, None]


def _spread(
    lattice: Lattice, muscle: Floats, points: Floats, tangents: Floats, volumes: Floats
) -> tuple[Floats, Floats]:
    """The shares and directions of threads. Each piece goes to the Gauss points around it, by linear weights,
    so that a thread does not break where it passes from one to the next."""
    cells, local = lattice.locate(points)
    a, b, c = (np.array([np.interp(x, GAUSS, row) for row in np.eye(3)]).T for x in local.T)
    weights = a[:, THIRDS[:, 0]] * b[:, THIRDS[:, 1]] * c[:, THIRDS[:, 2]] * (muscle[cells] + 1e-6)
    weights *= (volumes / weights.sum(axis=1))[:, None]
    sums = np.zeros((len(lattice.boxes), 27, 4))
    np.add.at(sums, cells, weights[..., None] * np.column_stack([np.ones(len(cells)), tangents])[:, None])
    return sums[..., 0] / lattice.gauss_volumes, unit(sums[..., 1:] + 1e-12 * lattice.axes[2])


def _facets(lattice: Lattice, end: SurfaceMesh, inward: int) -> Indices:
    """Those across the lattice's last axis that cover an end of the muscle."""
    cells, local = lattice.locate(end.samples(lattice.sides.min() / 3)[0])
    lowest = lattice.boxes[cells]
    depths = local[:, 2] if inward > 0 else 1 - local[:, 2]
    lowest[:, 2] += (depths > _OUTWARD + TIE) == (inward > 0)
    return lattice.nodes_at(np.unique(lowest, axis=0)[:, None].astype(float) + CORNERS[:4])
