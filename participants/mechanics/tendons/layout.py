"""Where the tendons of a case lie. The mechanics and each tendon work this out alike."""

from dataclasses import dataclass

import numpy as np

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.fibres.ends import faces_on, tips_towards
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.files.mesh_file import read_mesh_file
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh, halves
from participants.common.errors import SettingError
from participants.common.settings.case import Case
from participants.common.settings.tables import CM_PER_UNIT
from participants.common.settings.tendons import ENDS, Tendon, tendons_of
from participants.mechanics.mesh import end_faces

_TOUCHES = 0.15
"""How far a tendon's mesh may be from the muscle's end, over the root of that end's area."""


@dataclass(frozen=True, eq=False)
class TendonShape:
    mesh: TetrahedralMesh
    junction: SurfaceMesh
    far_end: SurfaceMesh

    @property
    def fibres(self) -> Floats:
        """(cells, 3) along the Laplace field between its ends."""
        mesh = self.mesh
        field = mesh.harmonic(np.unique(self.junction.triangles), np.unique(self.far_end.triangles))
        along = unit(self.far_end.centre - self.junction.centre)
        return unit(np.einsum("ci,cix->cx", field[mesh.cells], mesh.gradients) + 1e-9 * along)


class TendonLayout:
    def __init__(self, case: Case) -> None:
        self._case, self.tendons = case, tendons_of(case)
        self._faces = end_faces(case)
        centres = [_surface(quads).centre for quads in self._faces]
        self._axis = unit(centres[1] - centres[0])
        self.shapes = {tendon.name: self._shape(tendon) for tendon in self.tendons}
        for side in {tendon.side for tendon in self.tendons}:
            centres[side] = np.mean([self.shapes[t.name].far_end.centre for t in self._at(side)], axis=0)
        self.span = float((centres[1] - centres[0]) @ self._axis)
        """Between the outermost ends at rest, in cm."""

    def faces_of(self, tendon: Tendon) -> Floats:
        """(n, 4, 3) the corners of the mechanics' facets that it holds: those to which it is the nearest."""
        quads, rivals = self._faces[tendon.side], self._at(tendon.side)
        gaps = [
            SurfaceSearch(self.shapes[rival.name].junction).distance(quads.mean(axis=1)) for rival in rivals
        ]
        if not (is_own := np.argmin(np.round(gaps, 9), axis=0) == rivals.index(tendon)).any():
            raise SettingError(
                f"tendons.{tendon.name}",
                f"the other tendons leave it no part of the muscle's {ENDS[tendon.side]}.\n"
                "Raise mechanics.cells across the muscle, or give it the other end.",
            )
        return quads[is_own]

    def _at(self, side: int) -> list[Tendon]:
        return [tendon for tendon in self.tendons if tendon.side == side]

    def _shape(self, tendon: Tendon) -> TendonShape:
        outward = self._axis * (1 if tendon.side else -1)
        return (
            self._from_file(tendon, outward) if tendon.settings.geometry else self._extruded(tendon, outward)
        )

    def _extruded(self, tendon: Tendon, outward: Floats) -> TendonShape:
        """Several tendons at one end lie side by side, in strips across its widest direction."""
        own, rivals = tendon.settings, self._at(tendon.side)
        quads = (end_faces(self._case, own.cells_across) if own.cells_across else self._faces)[tendon.side]
        widths = np.ptp(self._faces[tendon.side].reshape(-1, 3), axis=0)
        across = quads[..., widths.round(6).argmax()]
        strips = (len(rivals) * (across.mean(axis=1) - across.min()) / np.ptp(across) + 1e-6).astype(int)
        if not len(quads := quads[strips == rivals.index(tendon)]):
            raise SettingError(
                f"tendons.{tendon.name}.cells_across",
                f"{len(rivals)} tendons share the muscle's {ENDS[tendon.side]}, and this one has no cell.\n"
                "Use more.",
            )
        base, corners = _numbered(quads)
        steps = np.linspace(0, own.length, own.cells_along + 1)
        points = (base + steps[:, None, None] * outward).reshape(-1, 3)
        below = (corners + len(base) * np.arange(own.cells_along)[:, None, None]).reshape(-1, 4)
        mesh = TetrahedralMesh.of(points, [np.hstack([below, below + len(base)])])
        layers = mesh.surface.triangles // len(base)
        junction, far_end = (mesh.surface.part((layers == k).all(axis=1)) for k in (0, own.cells_along))
        return TendonShape(mesh, junction, far_end)

    def _from_file(self, tendon: Tendon, outward: Floats) -> TendonShape:
        assert tendon.settings.geometry is not None
        file, key = read_mesh_file(tendon.settings.geometry), f"tendons.{tendon.name}.geometry"
        if not (blocks := [block.cells for block in file.blocks if block.dimension == 3]):
            raise SettingError(key, f"{file.path.name} has only a surface.\nGive a volume mesh.")
        mesh = TetrahedralMesh.of(file.points * CM_PER_UNIT[tendon.settings.length_unit], blocks).compact()
        end = _surface(self._faces[tendon.side])
        touches = faces_on(mesh.surface, end, _TOUCHES * np.sqrt(end.areas.sum()))
        is_far = tips_towards(mesh, outward)
        touches &= ~is_far & (mesh.surface.normals @ outward < 0)
        if not touches.any():
            raise SettingError(
                key,
                f"this mesh, around {format_point(mesh.surface.centre.round(1))} cm, does not touch the "
                f"muscle's {ENDS[tendon.side]} at {format_point(end.centre.round(1))}.\n"
                f"Check tendons.{tendon.name}.end and its length_unit.",
            )
        if len(np.unique(pieces := mesh.solid_pieces())) > len(np.unique(pieces[mesh.surface_cells[is_far]])):
            raise SettingError(
                key, "nothing holds a piece of this mesh that is apart from the rest.\nRemove that."
            )
        return TendonShape(mesh, mesh.surface.part(touches), mesh.surface.part(is_far))


def _numbered(quads: Floats) -> tuple[Floats, np.ndarray]:
    """The distinct points of (n, 4, 3) corners, and the (n, 4) numbers of these."""
    points, numbers = np.unique(quads.reshape(-1, 3), axis=0, return_inverse=True)
    return points, numbers.reshape(-1, 4)


def _surface(quads: Floats) -> SurfaceMesh:
    points, numbers = _numbered(quads)
    return SurfaceMesh(points, halves(numbers))
