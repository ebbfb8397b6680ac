"""VTK's XML files of unstructured grids: .vtu with any number of pieces, .pvtu and .pvd; and .vtp."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.files.raw import (
    CORNERS,
    FormatError,
    Polygons,
    RawCells,
    RawMesh,
    joined,
    require_count,
    with_strips,
)

_TYPES = {
    None: (0, 1, 2, 3, 4, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
"""By kind of cell, VTK's numbers of its types."""
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
_PIXEL_AND_VOXEL, _THEIR_CORNERS = (8, 11), [0, 1, 3, 2, 4, 5, 7, 6]
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


def read_vtk_xml(path: Path, kinds: tuple[str, ...] = ("Collection", "PUnstructuredGrid")) -> RawMesh:
    """Of a collection, all parts at its first time. A file may refer only to later `kinds` than its own."""
    file = _File(path.read_bytes())
    kind = file.root.get("type", "")
    if kind == "UnstructuredGrid":
        pieces = [file.piece(piece) for piece in file.root.iterfind("*/Piece")]
    elif kind in kinds:
        sets = file.root.findall("*/DataSet")
        names = [entry.attrib["file"] for entry in sets if entry.get("timestep") == sets[0].get("timestep")]
        names += [entry.attrib["Source"] for entry in file.root.iterfind("*/Piece")]
        pieces = [read_vtk_xml(path.parent / name, kinds[kinds.index(kind) + 1 :]) for name in names]
    else:
        raise FormatError(f"it holds a {kind or file.root.tag}, not an UnstructuredGrid")
    if not pieces:
        raise FormatError("it has no piece")
    return joined(pieces)


def read_xml_polygons(content: bytes) -> Polygons:
    file = _File(content)
    if (kind := file.root.get("type")) != "PolyData":
        raise FormatError(f"it holds a {kind}, not PolyData")
    pieces = [
        file.polygons(piece) for piece in file.root.iterfind("*/Piece") if int(piece.attrib["NumberOfPoints"])
    ]
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    return Polygons(
        np.vstack([np.empty((0, 3)), *(piece.points for piece in pieces)]),
        np.concatenate(
            [starts[:0], *(piece.nodes + start for piece, start in zip(pieces, starts, strict=False))]
        ),
        np.concatenate([starts[:0], *(piece.sizes for piece in pieces)]),
        file.space(),
    )


def cells_by_type(types: Indices, starts: Indices, nodes: Indices, data: dict) -> list[RawCells]:
    """`starts` has the place in `nodes` of each cell's first node."""
    blocks = []
    for number in np.unique(types).tolist():
        if number not in _KINDS:
            raise FormatError(f"it has cells of VTK's type {number}, such as polygons or polyhedra")
        if kind := _KINDS[number]:
            corners = (_THEIR_CORNERS if number in _PIXEL_AND_VOXEL else list(range(8)))[: CORNERS[kind]]
            rows = types == number
            own = {name: values[rows] for name, values in data.items()}
            blocks.append(RawCells(kind, nodes[starts[rows, None] + corners], own))
    return blocks


class _File:
    def __init__(self, content: bytes) -> None:
        self._appended, self._is_raw = b"", False
        if start := _APPENDED.search(content):  # raw bytes are not XML
            self._appended, self._is_raw = content[start.end() :], b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(content)
        self._size = self._type(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")
        offsets = sorted({int(item.get("offset", 0)) for item in self.root.iter() if item.get("format")})
        self._ends = dict(zip(offsets, [*offsets[1:], self._appended.rfind(b"</AppendedData")], strict=False))

    def piece(self, piece: ElementTree.Element) -> RawMesh:
        points, count = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        if not points or not count:
            return RawMesh(np.empty((0, 3)), [])
        cells = {item.get("Name"): self._array(item).ravel() for item in piece.iterfind("Cells/DataArray")}
        types, ends, nodes = (cells[name].astype(np.int64) for name in ("types", "offsets", "connectivity"))
        require_count("cells", len(types), count)
        require_count("cells", len(ends), count)
        require_count("nodes of cells", len(nodes), ends[-1])
        if nodes.max() >= points:
            raise FormatError("a cell has a node that its piece lacks")
        blocks = cells_by_type(types, np.append(0, ends[:-1]), nodes, self._arrays(piece, "CellData", count))
        groups = {
            name: v.ravel() for name, v in self._arrays(self.root[0], "FieldData").items() if v.size == 2
        }
        (coordinates,) = self._arrays(piece, "Points", points).values()
        names = {(int(dimension), int(number)): name for name, (number, dimension) in groups.items()}
        return RawMesh(coordinates, blocks, self._arrays(piece, "PointData", points), names)

    def polygons(self, piece: ElementTree.Element) -> Polygons:
        def cells(tag: str) -> tuple[Indices, Indices]:
            arrays = self._arrays(piece, tag) if int(piece.get(f"NumberOf{tag}", 0)) else {}
            nodes, ends = (
                np.ravel(arrays.get(name, [])).astype(np.int64) for name in ("connectivity", "offsets")
            )
            return nodes, np.diff(ends, prepend=0)

        (points,) = self._arrays(piece, "Points", int(piece.attrib["NumberOfPoints"])).values()
        return with_strips(Polygons(points.astype(float), *cells("Polys")), *cells("Strips"))

    def space(self) -> str | None:
        """3D Slicer stores its coordinate system as a text among the field data."""
        for item in self.root.iterfind("*/FieldData/*[@Name='SPACE']"):
            item.set("type", "UInt8")
            return self._array(item).astype(np.uint8).tobytes().strip(b"\0").decode()
        return None

    def _arrays(
        self, parent: ElementTree.Element, tag: str, rows: int | None = None
    ) -> dict[str, np.ndarray]:
        items = [
            item for item in parent.iterfind(f"{tag}/DataArray") if item.get("type") not in ("String", "Bit")
        ]
        arrays = {item.get("Name", ""): self._array(item) for item in items}
        for name, values in arrays.items() if rows else ():
            require_count(f'rows of "{name or tag}"', len(values), rows or 0)
        return arrays

    def _array(self, item: ElementTree.Element) -> np.ndarray:
        """(rows, components)"""
        kind = self._type(item.attrib["type"])
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if item.get("format", "ascii") == "ascii":
            values = np.array(text.split(), float)
        elif item.get("format") == "appended":
            start = int(item.attrib["offset"])
            raw = self._appended[start : self._ends[start]]
            values = np.frombuffer(self._unpacked(raw if self._is_raw else _decoded(raw)), kind)
        else:
            values = np.frombuffer(self._unpacked(_decoded(text.encode())), kind)
        return values.reshape(-1, int(item.get("NumberOfComponents") or 1))

    def _unpacked(self, raw: bytes) -> bytes:
        """The data after its header, which gives its length, or those of its compressed blocks."""
        first, width = int(np.frombuffer(raw, self._size, 1)[0]), self._size.itemsize
        if self._compressor is None:
            require_count("bytes in an array", len(raw[width : width + first]), first)
            return raw[width : width + first]
        if self._compressor not in _DECOMPRESSORS:
            raise FormatError(f"it is compressed by {self._compressor}; only ZLib and LZMA are read")
        ends = np.cumsum([(3 + first) * width, *np.frombuffer(raw, self._size, 3 + first)[3:].tolist()])
        return b"".join(_DECOMPRESSORS[self._compressor](raw[a:b]) for a, b in pairwise(ends))

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")


def _decoded(text: bytes) -> bytes:
    """A header and its data may be encoded together, or each with its own padding."""
    return b"".join(base64.b64decode(part) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
