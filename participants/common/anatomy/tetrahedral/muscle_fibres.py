"""The fibres of one muscle in a meshed limb, as its settings ask for them."""

from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.fibres import ends, paths
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.field import FibreDirections
from participants.common.anatomy.fibres.laplace import laplace_flux
from participants.common.anatomy.files.regions import tagged_triangles
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral.sources.source import Source
from participants.common.anatomy.tetrahedral.sources.surfaces import read_surface
from participants.common.anatomy.ties import principal_axes
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbMuscle, LimbSettings, Near
from participants.common.settings.sections.tissue import as_list
from participants.common.settings.tables import CM_PER_UNIT

_ON_TAG, _ON_FILE = 0.08, 0.2
"""How far in cm a face may be from the tagged faces, or from the aponeurosis, that make it an end."""


class MuscleFibres:
    """`cells` marks the muscle's largest piece, which alone has fibres."""

    def __init__(
        self, name: str, mesh: TetrahedralMesh, tissues: Indices, source: Source, settings: LimbSettings
    ) -> None:
        self._name = name
        self._limb = mesh
        self._tissues = tissues
        self._source = source
        self._settings = settings
        self._own, self._key = settings.muscles.get(name, LimbMuscle()), f"limb.muscles.{name}"
        self.cells = mesh.largest_piece(tissues == source.names.index(name))
        self._mesh = muscle = mesh.part(self.cells).compact()
        if settings.source == "shape":
            self.axis = source.axis
        else:
            corners, weights = muscle.points[muscle.cells].reshape(-1, 3), np.repeat(muscle.sizes, 4)
            self.axis = principal_axes(corners, weights)[2]

    @cached_property
    def directions(self) -> Floats:
        """(cells, 3) unit vectors."""
        if self._field:
            return self._field(self._mesh.centres)
        mesh = self._mesh
        around = sparse.csr_array(
            (np.repeat(mesh.sizes, 4), (mesh.cells.ravel(), np.repeat(np.arange(len(mesh.cells)), 4)))
        )
        at_nodes = _unit(around @ _unit(self._flux))
        flow = _unit(at_nodes[mesh.cells].mean(axis=1))
        return np.where(flow.any(axis=1, keepdims=True), flow, self.axis)

    @property
    def has_aponeuroses(self) -> bool:
        """Whether both of its named ends run along much of it."""
        if self._own.origin is None:
            return False
        heights = self._mesh.surface.centres @ self.axis
        return all(
            np.ptp(heights[end]) > 0.35 * np.ptp(heights) for end in (self._ends.origin, self._ends.insertion)
        )

    def bundle(self, count: int) -> tuple[FibreBundle, float]:
        """Paths from about `count` seeds, and the share of the seeds whose paths reach both ends."""
        if self._field:
            named = self._ends if self._own.origin is not None else None
            forward = (
                np.subtract(*(self._ends.tips(self._mesh.surface, side).mean(axis=0) for side in (1, 0)))
                if named
                else self.axis
            )
            tracer = paths.along_field(self._mesh, named, self._field, forward)
        else:
            tracer = paths.along_flux(self._mesh, self._ends, self._flux)
        tendons = None if self._own.tendons == "auto" else self._own.tendons
        bundle, reached = paths.trace_paths(self._mesh, tracer, count, tendons)
        if reached < 0.2:
            raise SettingError(
                self._key,
                f"only {reached:.0%} of the fibres lead from one end of {self._name} to the other.\n"
                "Name the origin and the insertion at which its field of fibres ends.",
            )
        return bundle, reached

    def notes(self) -> list[str]:
        if self._own.origin is not None or self._field:
            return []
        origin, insertion = (
            " and ".join(map(format_point, self._ends.places(self._mesh.surface, side).round(1) + 0))
            for side in (0, 1)
        )
        return [f"{self._name}: its origin is found at {origin} cm, and its insertion at {insertion}."]

    def warnings(self) -> list[str]:
        found = []
        if (
            lost := 1
            - self._mesh.sizes.sum()
            / self._limb.sizes[self._tissues == self._source.names.index(self._name)].sum()
        ) > 0.03:
            found.append(
                f"{self._name} is in several pieces, and {lost:.0%} of it has no fibres. Make each a tissue "
                "of its own."
            )
        if not self._field and self.has_aponeuroses:
            found.append(
                f"The ends of {self._name} are broad, as aponeuroses are, and its fibres run straight from "
                "one to the other. "
                f"If it is pennate, give a field in muscle.fibres or {self._key}.fibres, or set "
                f"{self._key}.pennation."
            )
        return found

    @cached_property
    def _ends(self) -> ends.Ends:
        if self._own.origin is None:
            found = ends.ends_from_shape(self._mesh, self.axis)
        else:
            found = ends.Ends(self._end("origin"), self._end("insertion"))
        if (found.origin & found.insertion).any() or not (found.origin.any() and found.insertion.any()):
            raise SettingError(
                self._key, f"{self._name} has no two separate ends.\nName its origin and its insertion."
            )
        return found

    def _end(self, side: str) -> np.ndarray:
        given, key, surface = getattr(self._own, side), f"{self._key}.{side}", self._mesh.surface
        if isinstance(given, Near):
            return ends.tip_near(self._mesh, np.array(given.near), self.axis)
        beyond, faces = self._limb.neighbours[self.cells][self._mesh.neighbours < 0], []
        for tag in as_list(given):
            if isinstance(tag, Path):
                sheet = read_surface(
                    tag,
                    CM_PER_UNIT[
                        self._settings.length_unit or ("mm" if self._settings.source == "image" else "cm")
                    ],
                )
                faces.append(ends.faces_on(surface, sheet, _ON_FILE))
            elif str(tag) in self._source.names:
                faces.append((beyond >= 0) & (self._tissues[beyond] == self._source.names.index(str(tag))))
            elif file := self._source.file:
                faces.append(
                    ends.faces_on(
                        surface, SurfaceMesh(file.points, tagged_triangles(file, tag, key)), _ON_TAG
                    )
                )
            else:
                raise SettingError(
                    key,
                    f"{tag!r} is neither a tissue nor a surface file.\n"
                    f"The tissues are {', '.join(self._source.names)}.",
                )
            if not faces[-1].any():
                raise SettingError(
                    key,
                    f'"{tag}" does not touch {self._name}.\n'
                    f"Name another, or a point near the end: {{ near = [x, y, z] }}.",
                )
        return np.any(faces, axis=0)

    @cached_property
    def _flux(self) -> Floats:
        return laplace_flux(self._mesh, self._ends)

    @cached_property
    def _field(self) -> paths.Field | None:
        """None where the fibres follow the Laplace field itself."""
        if self._own.fibres:
            if not (file := self._source.file):
                raise SettingError(
                    f"{self._key}.fibres", "a field needs a limb from a mesh file.\nRemove it."
                )
            inside = CellSearch(self._mesh).locate(file.points)[1] < 2 * _ON_TAG
            return FibreDirections(file, inside, self._own.fibres.field, f"{self._key}.fibres")
        if self._own.pennation is None:
            return None
        angle = np.radians(self._own.pennation)
        origin, insertion = (self._ends.tips(self._mesh.surface, side).mean(axis=0) for side in (0, 1))
        sheet = self._mesh.surface.part(self._ends.origin | self._ends.insertion)
        weights = sheet.areas
        for _ in range(2):  # the second pass leaves out slanted faces beside the aponeuroses' rims
            normal = np.linalg.eigh(sheet.normals.T * weights @ sheet.normals)[1][:, -1]
            weights = sheet.areas * (sheet.normals @ normal) ** 100
        along = _unit(self.axis - (self.axis @ normal) * normal)
        along *= (
            -1 if (insertion - origin) @ along < -0.1 else 1
        )  # the fibres lean as the aponeuroses are offset
        normal *= np.sign((insertion - origin) @ normal)
        return lambda points: np.tile(np.cos(angle) * along + np.sin(angle) * normal, (len(points), 1))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
