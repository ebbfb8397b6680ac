"""Gmsh's MSH format, versions 2, 4.0 and 4.1, as text or binary."""

import re
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files.raw import (
    GROUP,
    FormatError,
    RawCells,
    RawMesh,
    require_count,
    rows_of,
)

_TYPES = {
    None: {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
}
"""By kind of cell: Gmsh's numbers of its element types, each with its count of nodes."""
_ELEMENTS = {number: (kind, nodes) for kind, types in _TYPES.items() for number, nodes in types.items()}
_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


class _Numbers:
    """The numbers of a section, one after another. A type is "i", "s" for size_t, or "d"."""

    def __init__(self, content: bytes, types: dict[str, str] | None) -> None:
        """`types` has the NumPy type of each in a binary file."""
        self._types, self._place = types, 0
        self._content = content if types else np.array(content.split(), float)

    def table(self, rows: int, types: str) -> Floats:
        """(rows, len(types))"""
        row = np.dtype([("", self._types[kind]) for kind in types]) if self._types else None
        start, self._place = self._place, self._place + rows * (row.itemsize if row else len(types))
        if rows < 0 or self._place > len(self._content):
            raise FormatError("a section ends before the entries that it states")
        if row is None:
            return np.reshape(self._content[start : self._place], (rows, len(types)))
        values = np.frombuffer(self._content, row, rows, start)
        return np.column_stack([values[name] for name in row.names or ()]).astype(float)

    def whole(self, types: str) -> list[int]:
        return [int(value) for value in self.table(1, types)[0]]

    def counted(self) -> list[int]:
        """A count, and that many integers."""
        return self.table(self.whole("s")[0], "i").astype(int).ravel().tolist()

    def rest(self) -> Indices:
        """All that is left of a section of integers."""
        width = np.dtype(self._types["i"]).itemsize if self._types else 1
        return self.table((len(self._content) - self._place) // width, "i").astype(np.int64).ravel()

    def finish(self) -> None:
        if len(self._content) - self._place > (2 if self._types else 0):  # binary data ends with a line break
            raise FormatError("a section has more entries than it states")


def read_gmsh(path: Path) -> RawMesh:
    return _Reader(path.read_bytes().removeprefix(b"\xef\xbb\xbf")).mesh()


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._sections: dict[str, list[bytes]] = {}
        place = 0
        while start := _SECTION.match(content, place):
            if (end := content.find(b"$End" + start[1], start.end())) < 0:
                raise FormatError(f"the section ${start[1].decode()} has no end; the file was cut short")
            self._sections.setdefault(start[1].decode(), []).append(content[start.end() : end])
            place = end + len(start[1]) + 4
        if content[place:].strip() or not {"MeshFormat", "Elements"} <= self._sections.keys():
            raise FormatError("it lacks $MeshFormat or $Elements, or has text between its sections")
        line, _, one = self._sections["MeshFormat"][0].partition(b"\n")
        version, is_binary, size = line.split()
        self._version, order = float(version), "<" if one[:1] == b"\1" else ">"
        types = {"i": f"{order}i4", "s": f"{order}u{int(size)}", "d": f"{order}f8"}
        self._types = types if int(is_binary) else None

    def mesh(self) -> RawMesh:
        nodes = np.concatenate(self._old_nodes() if self._version < 4 else self._nodes())
        node_numbers = nodes[:, 0].astype(np.int64)
        elements = self._old_elements() if self._version < 4 else self._elements()
        by_kind: dict[str, list[np.ndarray]] = {}
        for code, rows in elements:
            if kind := _ELEMENTS[code][0]:
                by_kind.setdefault(f"{kind} {rows.shape[1]}", []).append(rows)
        cell_data, blocks = self._data("ElementData"), []
        for key, parts in by_kind.items():
            rows = np.concatenate(parts)
            data = {name: _values_at(rows[:, 0], *given) for name, given in cell_data.items()}
            cells = rows_of(node_numbers, rows[:, 2:], "node")
            blocks.append(RawCells(key.split()[0], cells, data | {GROUP: np.abs(rows[:, 1])}))
        point_data = {
            name: _values_at(node_numbers, *given) for name, given in self._data("NodeData").items()
        }
        names = re.findall(rb'(\d)\s+(\d+)\s+"(.*)"', b"".join(self._sections.get("PhysicalNames", [])))
        return RawMesh(nodes[:, 1:4], blocks, point_data, {(int(d), int(n)): _text(t) for d, n, t in names})

    def _section(self, name: str) -> bytes:
        if name not in self._sections:
            raise FormatError(f"it has no ${name}")
        return self._sections[name][0]

    def _old_nodes(self) -> list[Floats]:
        """Rows of a node's number and coordinates."""
        is_parametric = "ParametricNodes" in self._sections
        count, _, content = self._section("ParametricNodes" if is_parametric else "Nodes").partition(b"\n")
        numbers, rows = _Numbers(content, self._types), []
        for _ in range(int(count) if is_parametric else 0):
            rows.append(numbers.table(1, "idddii"))
            numbers.table(int(rows[-1][0, 4]) % 3, "d")
        rows = rows or [numbers.table(int(count), "iddd")]
        numbers.finish()
        return rows

    def _nodes(self) -> list[Floats]:
        numbers, blocks = _Numbers(self._section("Nodes"), self._types), [np.empty((0, 4))]
        count, total, *_ = numbers.whole("ssss" if self._version > 4 else "ss")
        for _ in range(count):
            first, second, is_parametric, size = numbers.whole("iiis")
            coordinates = "d" * (3 + is_parametric * (first if self._version > 4 else second))
            if self._version > 4:
                blocks.append(np.hstack([numbers.table(size, "s"), numbers.table(size, coordinates)])[:, :4])
            else:
                blocks.append(numbers.table(size, f"i{coordinates}")[:, :4])
        numbers.finish()
        require_count("nodes", sum(map(len, blocks)), total)
        return blocks

    def _old_elements(self) -> list[tuple[int, Indices]]:
        """By element type, rows of an element's number, its group and its nodes."""
        count, _, content = self._section("Elements").partition(b"\n")
        values, place = _Numbers(content, self._types).rest(), 0
        listed, starts = values.tolist(), dict[tuple[int, int], list[int]]()
        while place < len(listed):
            if self._types:  # a header for each run of elements
                (code, size, tags), skipped, place = listed[place : place + 3], 1, place + 3
            else:
                (code, tags), size, skipped = listed[place + 1 : place + 3], 1, 3
            width = skipped + tags + _element(code)[1]
            if size < 0 or tags < 0 or place + size * width > len(listed):
                raise FormatError("a section ends before the entries that it states")
            starts.setdefault((code, tags), []).extend(range(place, place + size * width, width))
            place += size * width
        require_count("elements", sum(map(len, starts.values())), int(count))
        blocks = []
        for (code, tags), places in starts.items():
            columns = [0, skipped, *(skipped + tags + np.arange(_element(code)[1]))]
            blocks.append((code, values[np.add.outer(places, columns)]))
            blocks[-1][1][:, 1] *= tags > 0
        return blocks

    def _elements(self) -> list[tuple[int, Indices]]:
        numbers, groups, blocks = _Numbers(self._section("Elements"), self._types), self._groups(), []
        count, total, *_ = numbers.whole("ssss" if self._version > 4 else "ss")
        found = 0
        for _ in range(count):
            first, second, code, size = numbers.whole("iiis")
            kind, entity = ("s", (first, second)) if self._version > 4 else ("i", (second, first))
            rows = numbers.table(size * (1 + _element(code)[1]), kind).astype(np.int64)
            rows = rows.reshape(size, 1 + _element(code)[1])
            blocks += [(code, np.insert(rows, 1, group, axis=1)) for group in groups.get(entity) or [0]]
            found += size
        numbers.finish()
        require_count("elements", found, total)
        return blocks

    def _groups(self) -> dict[tuple[int, int], list[int]]:
        """The physical groups of each entity, by its dimension and number."""
        groups = {}
        for name in ("Entities", "PartitionedEntities"):
            if name not in self._sections:
                continue
            numbers, is_part = _Numbers(self._section(name), self._types), name != "Entities"
            if is_part:
                numbers.table(numbers.whole("ss")[1], "ii")  # the ghost entities
            for dimension, count in enumerate(numbers.whole("ssss")):
                for _ in range(count):
                    tag, *parent = numbers.whole("iii" if is_part else "i")
                    if is_part:
                        numbers.counted()
                    numbers.table(6 if dimension or self._version == 4 else 3, "d")
                    own = numbers.counted()
                    # The border between two partitions inherits the groups of the volume around it.
                    groups[dimension, tag] = [] if parent and parent[0] != dimension else own
                    if dimension:
                        numbers.counted()
        return groups

    def _data(self, section: str) -> dict[str, tuple[Indices, Floats]]:
        """By name, the numbers of the nodes or elements and their values, at the first time step."""
        parts: dict[str, dict[int, list[Floats]]] = {}
        for content in self._sections.get(section, []):
            tags = []
            for _ in range(3):  # strings, reals and integers
                count, content = content.split(b"\n", 1)
                *lines, content = content.split(b"\n", int(count))
                tags.append(lines)
            step, components, size = map(int, tags[2][:3])
            numbers = _Numbers(content, self._types)
            name = _text(tags[0][0].strip().strip(b'"')) if tags[0] else ""
            parts.setdefault(name, {}).setdefault(step, []).append(
                numbers.table(size, "i" + "d" * components)
            )
            numbers.finish()
        tables = {name: np.concatenate(steps[min(steps)]) for name, steps in parts.items()}
        return {name: (table[:, 0].astype(np.int64), table[:, 1:]) for name, table in tables.items()}


def _element(code: int) -> tuple[str | None, int]:
    if code not in _ELEMENTS:
        raise FormatError(f"it has elements of Gmsh's type {code}, which is not read")
    return _ELEMENTS[code]


def _values_at(wanted: Indices, numbers: Indices, values: Floats) -> Floats:
    """NaN where the file gives none."""
    numbers, first = np.unique(numbers, return_index=True)
    result, given = np.full((len(wanted), values.shape[1]), np.nan), np.isin(wanted, numbers)
    result[given] = values[first[np.searchsorted(numbers, wanted[given])]]
    return result


def _text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
