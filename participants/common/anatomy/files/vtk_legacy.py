"""VTK's legacy .vtk files of unstructured grids or of polygons, as text or binary."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.files.raw import FormatError, Polygons, RawMesh, require_count, with_strips
from participants.common.anatomy.files.vtk_xml import cells_by_type

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {f"unsigned_{name}": f"u{kind[1]}" for name, kind in _TYPES.items()} | {"vtkidtype": "i4"}
_TYPES |= {"signed_char": "i1"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*(?:METADATA(?s:.*?)\n\s*?\n\s*)?(.*)\n?")
_NEXT_KEYWORD = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[^\d\s+.-]|\Z")


class _File:
    def __init__(self, content: bytes) -> None:
        self._content = content.split(b"\n", 2)[2]
        self._place, self._has_offsets = 0, float(content.split(b"\n", 1)[0].split()[-1]) >= 5
        self._is_binary = self.line() == ["BINARY"]

    def line(self) -> list[str]:
        found = _LINE.match(self._content, self._place)
        assert found is not None
        self._place = found.end()
        return found[1].decode("latin-1").split()

    def array(self, rows: int | str, width: int | str, name: str) -> np.ndarray:
        count, name = int(rows) * int(width), name.lower()
        if self._is_binary:
            kind = np.dtype(_TYPES.get(name) or name.removeprefix("vtktype")).newbyteorder(">")
            values = np.frombuffer(self._content, kind, count, self._place)
            self._place += values.nbytes
        else:
            end = _NEXT_KEYWORD.search(self._content, self._place)
            assert end is not None
            values = np.array(self._content[self._place : end.start()].split(), float)
            self._place = end.start()
            require_count("values in an array", len(values), count)
        return values.reshape(int(rows), int(width))

    def cells(self, count: str, size: str) -> tuple[Indices, Indices]:
        """The nodes of one cell after another, and how many each has."""
        if self._has_offsets:
            ends = self.array(count, 1, self.line()[1]).ravel().astype(np.int64)
            return self.array(size, 1, self.line()[1]).ravel().astype(np.int64), np.diff(ends)
        numbers, places = self.array(size, 1, "int").ravel().astype(np.int64), [0]
        for _ in range(int(count) - 1):  # each cell begins with its number of nodes
            places.append(places[-1] + abs(int(numbers[places[-1]])) + 1)
        return np.delete(numbers, places), numbers[places]


def read_legacy_polygons(content: bytes) -> Polygons:
    file, none = _File(content), (np.empty(0, np.int64),) * 2
    points, cells = np.empty((0, 3)), dict[str, tuple[Indices, Indices]]()
    while (words := file.line()) and words[0].upper() not in ("POINT_DATA", "CELL_DATA"):
        match keyword := words[0].upper(), *words[1:]:
            case "DATASET", kind if kind.upper() != "POLYDATA":
                raise FormatError(f"it holds a {kind}, not POLYDATA")
            case "POINTS", count, kind:
                points = file.array(count, 3, kind).astype(float)
            case "POLYGONS" | "TRIANGLE_STRIPS" | "LINES" | "VERTICES", count, size:
                cells[keyword] = file.cells(count, size)
    polygons, strips = (cells.get(name, none) for name in ("POLYGONS", "TRIANGLE_STRIPS"))
    return with_strips(Polygons(points, polygons[0], polygons[1]), strips[0], strips[1])


def read_vtk_legacy(path: Path) -> RawMesh:
    content = path.read_bytes()
    file, mesh = _File(content), dict[str, np.ndarray]()
    arrays: dict[str, dict[str, np.ndarray]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    section, rows = "", 0
    while words := file.line():
        match keyword := words[0].upper(), *words[1:]:
            case "DATASET", kind if kind.upper() != "UNSTRUCTURED_GRID":
                raise FormatError(
                    f"it holds a {kind}; in ParaView, Append Datasets makes an unstructured grid"
                )
            case "DATASET", _:
                pass
            case "POINTS", count, kind:
                mesh["points"] = file.array(count, 3, kind)
            case "CELLS", count, size:
                mesh["nodes"], sizes = file.cells(count, size)
                mesh["starts"] = sizes.cumsum() - sizes
            case "CELL_TYPES", count:
                mesh["types"] = file.array(count, 1, "int").ravel()
            case "POINT_DATA" | "CELL_DATA", count:
                section, rows = keyword, int(count)
            case "SCALARS", name, kind, *width:
                file.line()  # names the colours' table
                arrays[section][unquote(name)] = file.array(rows, width[0] if width else 1, kind)
            case "LOOKUP_TABLE", _, count:
                file.array(count, 4, "unsigned_char")
            case "COLOR_SCALARS", _, components:
                file.array(rows, components, "unsigned_char")
            case "FIELD", _, count:
                for _ in range(int(count)):
                    name, components, length, kind = file.line()
                    arrays[section][unquote(name)] = file.array(length, components, kind)
            case _, name, kind if keyword in _WIDTHS:
                arrays[section][unquote(name)] = file.array(rows, _WIDTHS[keyword], kind)
            case _:
                raise FormatError(f'"{words[0][:30]}" is no keyword of an unstructured grid')
    types, starts, nodes = (mesh[name].astype(np.int64) for name in ("types", "starts", "nodes"))
    require_count("cells", len(types), len(starts))
    return RawMesh(
        mesh["points"], cells_by_type(types, starts, nodes, arrays["CELL_DATA"]), arrays["POINT_DATA"]
    )
