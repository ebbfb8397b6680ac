"""The tendons and aponeuroses of a limb's active muscle.

A segmentation seldom shows them. So from both ends of each fibre, a thread of collagen follows the muscle's
line of action to its tip. The threads form a sheet where fibres end on a surface, and a cord beyond the
belly.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats
from participants.common.anatomy.fibres.ends import Ends, tips_towards
from participants.common.anatomy.fibres.field import FibreDirections, unit
from participants.common.anatomy.fibres.laplace import laplace_flux, streamlines
from participants.common.anatomy.fibres.paths import arcs_of, at_arcs
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.tetrahedral.model import Body

_SECTION = 1 / 80
"""Of a thread, over that of its fibre. At 30 N/cm2 in the fibre, the usual modulus then gives a strain of
3.4%, which is recalled as that of a tendon at its muscle's greatest force."""
_THREADS = 400
_SMOOTHING = 0.5
"""In cm on either side."""


class MuscleTendon:
    """The active muscle, with the tissues of the kind "tendon" that are joined to it."""

    def __init__(self, body: Body) -> None:
        self._body, mesh = body, body.mesh
        own = mesh.largest_piece(body.tissues == body.names.index(body.active))
        self.cells = mesh.largest_piece(own | (np.array(body.kinds) == "tendon")[body.tissues])
        """Marks those of the body."""
        self.cells = self.cells if self.cells[own].all() else own
        self.mesh = mesh.part(self.cells).compact()
        surface = self.mesh.surface
        start, stop = (tip.centre for tip in body.tips)
        origin, insertion = (
            self._tip(tip, sign * unit(stop - start)) for tip, sign in zip(body.tips, (-1, 1), strict=True)
        )
        self._ends = Ends(origin, insertion & ~origin)
        self.ends = surface.part(self._ends.origin), surface.part(self._ends.insertion)

    @cached_property
    def directions(self) -> FibreDirections:
        paths = self._body.fascicles
        return FibreDirections(paths.lines[:, ::4].reshape(-1, 3), paths.tangents[:, ::4].reshape(-1, 3))

    def in_belly(self, points: Floats) -> np.ndarray:
        """For points of the muscle: whether they lie between the ends of the nearest fibre."""
        paths = self._body.fascicles
        nodes = self._nodes.query(points)[1]
        ahead = np.vecdot(points - paths.points[nodes], paths.tangents.reshape(-1, 3)[nodes])
        layers = nodes % paths.layers
        outward = np.select([layers == 0, layers == paths.layers - 1], [-ahead, ahead], 0)
        return outward <= np.median(paths.segment_lengths) + 0.1

    def collagen(self, spacing: float) -> tuple[Floats, Floats, Floats]:
        """Pieces of the threads, at most `spacing` long: their middles, tangents and volumes."""
        paths, flux = self._body.fascicles.thinned(_THREADS), laplace_flux(self.mesh, self._ends)
        search, pieces = CellSearch(self.mesh), [np.empty((0, 7))]
        ends = paths.lines[:, [0, -1]]
        cells = search.locate(paths.lines[:, paths.layers // 2])[0]
        is_reversed = np.vecdot(ends[:, 1] - ends[:, 0], flux[cells]) < 0
        ends[is_reversed] = ends[is_reversed, ::-1]
        for side, sign in enumerate((-1, 1)):
            cells = search.locate(ends[:, side])[0]
            weights = self.mesh.barycentric(cells, ends[:, side]).clip(1e-3)
            seeds = np.einsum("nc,ncx->nx", weights, self.mesh.points[self.mesh.cells[cells]])
            seeds /= weights.sum(axis=1, keepdims=True)
            threads, reached = streamlines(self.mesh, self._ends, sign * flux, seeds, cells)
            for number in np.flatnonzero(reached):
                pieces.append(_pieces(threads[number], spacing) * [1, 1, 1, *[sign] * 3, paths.areas[number]])
        rows = np.concatenate(pieces)
        return rows[:, :3], rows[:, 3:6], _SECTION * rows[:, 6]

    @cached_property
    def _nodes(self) -> KDTree:
        return KDTree(self._body.fascicles.points, balanced_tree=False)

    def _tip(self, own: SurfaceMesh, outward: Floats) -> np.ndarray:
        """Marks the faces of the muscle's own tip, or of the tendon that covers it."""
        is_on = KDTree(own.centres).query(self.mesh.surface.centres)[0] < 1e-9
        is_bare = self.mesh.surface.areas[is_on].sum() > own.areas.sum() / 2
        return is_on if is_bare else tips_towards(self.mesh, outward)


def _pieces(thread: Floats, spacing: float) -> Floats:
    """Rows of a middle, a tangent without the kinks between cells, and a length."""
    length = arcs_of(thread)[-1]
    count = int(length / spacing) + 1
    arcs = (np.arange(count) + 0.5) * length / count
    behind, middles, ahead = (at_arcs(thread[:, :3], arcs + step) for step in (-_SMOOTHING, 0, _SMOOTHING))
    return np.column_stack([middles, unit(ahead - behind), np.full(count, length / count)])
