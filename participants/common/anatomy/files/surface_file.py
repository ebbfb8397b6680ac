"""Surfaces as segmentation tools write them: STL, OBJ, PLY, OFF, and VTK's polygonal data."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from adapter.text import read_bytes
from participants.common.anatomy.files.mesh_file import MAX_BYTES
from participants.common.anatomy.files.raw import FormatError, Polygons, require_count
from participants.common.anatomy.files.vtk_legacy import read_legacy_polygons
from participants.common.anatomy.files.vtk_xml import read_xml_polygons
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.errors import InputError

NO_AREA = 1e-10
"""In cm2. The normal of a smaller triangle is round-off."""
MIRROR = np.array([-1.0, -1.0, 1.0])
"""From LPS to RAS, and back."""
_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
}


@dataclass(frozen=True, eq=False)
class SurfaceFile:
    surface: SurfaceMesh
    space: str | None
    """"LPS" or "RAS", if the file says."""

    def in_space(self, space: str | None) -> SurfaceMesh:
        is_other = space and self.space not in (None, space)
        return SurfaceMesh(self.surface.points * MIRROR, self.surface.triangles) if is_other else self.surface


def read_surface(path: Path, cm_per_unit: float) -> SurfaceFile:
    """With polygons cut into triangles, and equal points merged."""
    content, suffix = read_bytes(path, MAX_BYTES), path.suffix.lower()
    reader = {".stl": _stl, ".obj": _obj, ".ply": _ply, ".off": _off, ".vtp": read_xml_polygons}
    try:
        polygons = reader.get(suffix, read_legacy_polygons)(content) if content.strip() else _of_lists([], [])
        corners = polygons.points[polygons.triangles()] * cm_per_unit
        if not np.isfinite(corners).all():
            raise FormatError("a coordinate is not a number")
    except Exception as error:  # the readers fail in any way on a damaged file
        cause = error if isinstance(error, FormatError) else "it is damaged or was cut short"
        raise InputError(f"{path}: the surface cannot be read; {cause}.\nExport it again.") from None
    _, first, numbers = np.unique(
        corners.reshape(-1, 3).round(7), axis=0, return_index=True, return_inverse=True
    )
    surface = SurfaceMesh(corners.reshape(-1, 3)[first], numbers.reshape(-1, 3))
    if not (surface.areas > NO_AREA).any():
        raise InputError(
            f"{path}: the surface is empty.\nCheck that the segment was exported with its triangles."
        )
    stated = re.search(rb"SPACE=(LPS|RAS)", content[:1000])  # as 3D Slicer writes it
    return SurfaceFile(surface, stated[1].decode() if stated else polygons.space)


def _of_lists(points: list, faces: list) -> Polygons:
    nodes = np.array([node for face in faces for node in face], np.int64)
    return Polygons(np.array(points, float).reshape(-1, 3), nodes, np.array(list(map(len, faces)), np.int64))


def _stl(content: bytes) -> Polygons:
    count = int.from_bytes(content[80:84], "little")
    if len(content) == 84 + 50 * count or b"\0" in content[:1000]:  # a binary file may begin with "solid" too
        points = np.frombuffer(content, np.dtype("(3,)<f4, (3,3)<f4, <u2"), count, 84)["f1"]
    elif re.search(rb"(?i)endsolid", content[-300:]):
        points = np.array(re.findall(rb"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", content), float)
    else:
        raise ValueError
    return Polygons(
        points.reshape(-1, 3).astype(float), np.arange(points.size // 3), np.full(points.size // 9, 3)
    )


def _words(content: bytes) -> list[list[bytes]]:
    """Of each line, without comments. A backslash continues a line."""
    text = re.sub(rb"\\[ \t]*\r?\n", b" ", content.removeprefix(b"\xef\xbb\xbf"))
    return [words for line in text.splitlines() if (words := line.partition(b"#")[0].split())]


def _obj(content: bytes) -> Polygons:
    points, faces = [], []
    for kind, *words in _words(content):
        if kind == b"v":
            points.append(words[:3])
        elif kind == b"f":
            numbers = [int(word.partition(b"/")[0]) for word in words]
            faces.append([n - 1 if n > 0 else n + len(points) for n in numbers])
    return _of_lists(points, faces)


def _off(content: bytes) -> Polygons:
    """The counts may stand on the keyword's line, and colours or normals after the numbers of a row."""
    sizes, *rows = _words(re.sub(rb"[A-Z]*OFF", b"", content, count=1))
    points, faces = rows[: int(sizes[0])], rows[int(sizes[0]) :][: int(sizes[1])]
    require_count("faces", sum(len(face) > int(face[0]) for face in faces), int(sizes[1]))
    return _of_lists(
        [row[:3] for row in points], [list(map(int, face[1 : 1 + int(face[0])])) for face in faces]
    )


def _ply(content: bytes) -> Polygons:
    header, body = re.split(rb"end_header[ \t]*(?:\r\n|\n|\r)", content, maxsplit=1)
    elements: list[tuple[str, int, list[list[str]]]] = []
    for keyword, *words in (line.split() for line in header.decode("latin-1").splitlines() if line.strip()):
        if keyword == "element":
            elements.append((words[0], int(words[1]), []))
        elif keyword == "property":
            elements[-1][2].append(words)
    is_text = bool(re.search(rb"format\s+ascii", header))
    reader = _PlyBody(
        np.array(body.split(), float).tobytes() if is_text else body, is_text, b"big_endian" in header
    )
    columns = {name: reader.element(count, properties) for name, count, properties in elements}
    points = np.column_stack([columns["vertex"][axis][0] for axis in "xyz"]).astype(float)
    faces = columns.get("face", {})
    nodes, sizes = faces.get("vertex_indices") or faces.get("vertex_index") or (np.empty(0), np.empty(0))
    return Polygons(points, nodes.astype(np.int64), sizes.astype(np.int64))


class _PlyBody:
    def __init__(self, content: bytes, is_text: bool, is_big_endian: bool) -> None:
        """The numbers of a text file come as doubles."""
        self._content, self._place, self._is_text, self._order = (
            content,
            0,
            is_text,
            ">" if is_big_endian else "<",
        )

    def element(self, count: int, properties: list[list[str]]) -> dict[str, tuple[Floats, Indices]]:
        """For each property, all its values and how many each row has. Runs of like rows are read at once."""
        runs, tried = list[np.ndarray](), count
        while count:
            row = self._row(properties)
            most = min(count, tried, (len(self._content) - self._place) // row.itemsize)
            rows = np.frombuffer(self._content, row, max(most, 1), self._place)
            sizes = [rows[name] != rows[name][0] for name in row.names or () if name.startswith("size of")]
            alike = int(np.append(np.any(sizes, axis=0), True).argmax()) if sizes else len(rows)
            runs.append(rows[:alike])
            self._place, count, tried = self._place + runs[-1].nbytes, count - alike, 4 * alike
        return {
            name: (
                np.concatenate([run[name].ravel() for run in runs]),
                np.repeat([run[name][0].size for run in runs], list(map(len, runs))),
            )
            for *_, name in (properties if runs else [])
        }

    def _row(self, properties: list[list[str]]) -> np.dtype:
        fields: list[tuple] = []
        for *kinds, name in properties:
            size = 1
            if kinds[0] == "list":
                start = self._place + np.dtype(fields).itemsize
                size = int(np.frombuffer(self._content, self._type(kinds[1]), 1, start)[0])
                fields.append((f"size of {name}", self._type(kinds[1])))
            fields.append((name, self._type(kinds[-1]), (size,)))
        return np.dtype(fields)

    def _type(self, name: str) -> np.dtype:
        return (
            np.dtype(float)
            if self._is_text
            else np.dtype(_PLY_TYPES.get(name, name)).newbyteorder(">" if self._order == ">" else "<")
        )
