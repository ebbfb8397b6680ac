"""The origin and the insertion of a muscle in a meshed limb: as its settings name them, or from its shape."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.fibres.ends import Ends, end_near, faces_on, tips_towards
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.fibres.walker import Sheet
from participants.common.anatomy.files.regions import tagged_triangles
from participants.common.anatomy.files.surface_file import read_surface
from participants.common.anatomy.search import CellSearch, SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral.sources.source import Source
from participants.common.anatomy.ties import principal_axes
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbMuscle, LimbSettings, Near
from participants.common.settings.sections.tissue import as_list

ON_TAG, _ON_FILE = 0.08, 0.2
"""How far in cm a face may be from the tagged faces, or from the aponeurosis, that make it an end."""
_BROAD, _FAR, _INNER = 0.35, 0.25, 0.2
"""Shares: of the muscle's length that an aponeurosis runs along, and that a point may be from its end; and of
an aponeurosis that lies deep in the muscle."""
_KEPT, _FINE = 0.7, 0.2
"""A tissue that keeps less than this share of its volume in the limb is meshed with edges of so many cm."""
_SIDES = "origin", "insertion"


@dataclass(frozen=True, eq=False)
class Attachment:
    """One end that the settings name."""

    faces: np.ndarray
    """Marks the triangles of the muscle's surface."""
    centre: Floats
    sheets: list[SurfaceMesh] = field(default_factory=list)
    """The surfaces of an aponeurosis. An end at a tip or an edge has none."""
    is_inner: bool = False
    """Whether the muscle lies on both of its sides."""


class Attachments:
    """`mesh` is the muscle's largest piece, which alone has fibres."""

    def __init__(
        self, name: str, limb: TetrahedralMesh, tissues: Indices, source: Source, settings: LimbSettings
    ) -> None:
        self.name, self.key = name, f"limb.muscles.{name}"
        self._limb, self._tissues, self._source, self._settings = limb, tissues, source, settings
        self._cells = limb.largest_piece(tissues == source.names.index(name))
        self.mesh = mesh = limb.part(self._cells).compact()
        self.centre = np.average(mesh.centres, axis=0, weights=mesh.sizes)
        self._corners, self._weights = mesh.points[mesh.cells].reshape(-1, 3), np.repeat(mesh.sizes, 4)
        self.axis = (
            source.axis if settings.source == "shape" else principal_axes(self._corners, self._weights)[2]
        )
        self.warnings: list[str] = []
        given = [getattr(settings.muscles.get(name, LimbMuscle()), side) for side in _SIDES]
        self.named = [
            None if end is None else self._named(side, end, other)
            for side, end, other in zip(_SIDES, given, given[::-1], strict=True)
        ]
        """The origin and the insertion."""

    @property
    def aponeuroses(self) -> list[Attachment]:
        return [end for end in self.named if end and end.sheets]

    @cached_property
    def sheet(self) -> Sheet | None:
        """All aponeuroses."""
        return (
            Sheet.of([sheet for end in self.aponeuroses for sheet in end.sheets])
            if self.aponeuroses
            else None
        )

    @property
    def has_long_axis(self) -> bool:
        """A sheet or a lump has none, so that its shape does not tell where its ends are."""
        thickness, width, length = np.sqrt(
            np.linalg.eigvalsh(np.cov(self._corners.T, aweights=self._weights))
        )
        return bool(length > (3 if width > 3 * thickness else 1.5) * width)

    @cached_property
    def ends(self) -> Ends:
        """The named faces."""
        return self._completed(self.named)

    @cached_property
    def tips(self) -> Ends:
        """The ends of the line of action, which are tips from the shape in place of any aponeuroses."""
        return (
            self._completed([None if end and end.sheets else end for end in self.named])
            if self.aponeuroses
            else self.ends
        )

    def describe(self, found: Ends) -> str:
        origin, insertion = (
            " and ".join(map(format_point, found.places(self.mesh.surface, side).round(1) + 0))
            for side in (0, 1)
        )
        return f"{self.name}: its origin is found at {origin} cm, and its insertion at {insertion}."

    def _completed(self, named: list[Attachment | None]) -> Ends:
        """An end that is missing lies opposite to the other one."""
        start, stop = (end.centre if end else self.centre for end in self.named)
        way = unit(stop - start)
        if self.aponeuroses or not any(named) or abs(way @ self.axis) > 0.7:
            way = self.axis * (-1 if (stop - start) @ self.axis < -0.1 else 1)
        origin, insertion = (
            end.faces if end else tips_towards(self.mesh, sign * way)
            for end, sign in zip(named, (-1, 1), strict=True)
        )
        insertion = insertion if named[1] else insertion & ~origin
        origin = origin if named[0] else origin & ~insertion
        if (origin & insertion).any() or not (origin.any() and insertion.any()):
            raise SettingError(
                self.key, f"{self.name} has no two separate ends.\nName its origin and its insertion."
            )
        return Ends(origin, insertion)

    def _named(self, side: str, given: object, other: object) -> Attachment:
        surface, key = self.mesh.surface, f"{self.key}.{side}"
        if isinstance(given, Near):
            opposite = np.array(other.near) if isinstance(other, Near) else self.centre
            faces, distance = end_near(self.mesh, np.array(given.near), opposite, self.axis)
            centre = _centre([surface.part(faces)])
            if distance > _FAR:
                self.warnings.append(
                    f"{key} is far from the tip at {format_point(centre.round(1) + 0)} cm, which is taken "
                    "for it. Give a point at the end, in cm."
                )
            return Attachment(faces, centre)
        parts = [self._touched(tag, key) for tag in as_list(given)]
        faces, sheets = np.any([faces for faces, _, _ in parts], axis=0), [sheet for _, sheet, _ in parts]
        is_inner = any(is_inner for *_, is_inner in parts)
        span = np.ptp(surface.centres[faces] @ self.axis) if faces.any() else 0
        is_broad = span > _BROAD * np.ptp(surface.centres @ self.axis)
        return Attachment(faces, _centre(sheets), sheets if is_inner or is_broad else [], is_inner)

    def _touched(self, tag: int | str | Path, key: str) -> tuple[np.ndarray, SurfaceMesh, bool]:
        """The muscle's faces on a file, a tissue or tagged faces; that surface; and whether it lies
        inside."""
        surface, names, sheet = self.mesh.surface, self._source.names, None
        if isinstance(tag, Path):
            sheet = read_surface(tag, self._settings.cm_per_unit).in_space(self._source.solids.space)
            faces = faces_on(surface, sheet, _ON_FILE)
        elif sheet := self._too_thin_for_cells(str(tag)):
            faces = faces_on(surface, sheet, _ON_FILE)
        elif str(tag) in names:
            beyond = self._limb.neighbours[self._cells][self.mesh.neighbours < 0]
            faces = (beyond >= 0) & (self._tissues[beyond] == names.index(str(tag)))
        elif file := self._source.file:
            sheet = SurfaceMesh(file.points, tagged_triangles(file, tag, key))
            faces = faces_on(surface, sheet, ON_TAG)
        else:
            raise SettingError(
                key, f"{tag!r} is neither a tissue nor a surface file.\nThe tissues are {', '.join(names)}."
            )
        if sheet and self._lies_inside(sheet):
            return faces, sheet, True
        if not faces.any():
            raise SettingError(
                key,
                f'"{tag}" does not touch {self.name}.\n'
                f"Name another, or a point near the end: {{ near = [x, y, z] }}.",
            )
        return faces, surface.part(faces), self._is_wrapped(surface.part(faces))

    def _too_thin_for_cells(self, tissue: str) -> SurfaceMesh | None:
        """The surface of a tissue of which the limb's mesh has lost much, from a finer mesh of its own."""
        if not (volume := self._source.solids.volumes.get(tissue)):
            return None
        number = self._source.names.index(tissue)
        if self._limb.sizes[self._tissues == number].sum() > _KEPT * volume:
            return None
        mesh, tissues = self._source.mesh(
            lambda points: np.full(len(points), _FINE), 4.0, [tissue], alone=True
        )
        return mesh.part(tissues == number).surface if number in tissues else None

    def _lies_inside(self, sheet: SurfaceMesh) -> bool:
        points = sheet.centres[
            np.searchsorted(sheet.areas.cumsum(), (np.arange(500) + 0.5) / 500 * sheet.areas.sum())
        ]
        inside = points[CellSearch(self.mesh).walk(points)[1]]
        return bool(
            np.sum(SurfaceSearch(self.mesh.surface).distance(inside) > _ON_FILE) > _INNER * len(points)
        )

    def _is_wrapped(self, faces: SurfaceMesh) -> bool:
        """Whether the muscle's faces enclose another tissue along much of it, from opposite sides."""
        span = np.ptp(faces.centres @ self.axis) / np.ptp(self.mesh.points @ self.axis)
        is_two_sided = np.linalg.norm(faces.areas @ faces.normals) < 0.3 * faces.areas.sum()
        return bool(
            span > _BROAD
            and is_two_sided
            and faces.areas @ np.vecdot(faces.normals, faces.centres - _centre([faces])) < 0
        )


def _centre(surfaces: list[SurfaceMesh]) -> Floats:
    return np.average(
        np.vstack([part.centres for part in surfaces]),
        axis=0,
        weights=np.concatenate([part.areas for part in surfaces]),
    )
