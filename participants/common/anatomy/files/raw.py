"""What the reader of each format returns: nodes, cells and arrays, before any of them is interpreted."""

from dataclasses import dataclass, field, replace

import numpy as np

from adapter.arrays import Floats, Indices

GROUP = "physical group"
"""The cell array of a format that has groups. A cell in several groups is repeated for each."""
CORNERS = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "pyramid": 5, "prism": 6, "hexahedron": 8}
SURFACE_KINDS = ("triangle", "quadrilateral")


class FormatError(Exception):
    """The file contradicts its format or itself. The text is the cause."""


@dataclass(frozen=True, eq=False)
class RawCells:
    """`nodes` are rows of the points, with the corners first and in VTK's order."""

    kind: str
    nodes: Indices
    data: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return 2 if self.kind in SURFACE_KINDS else 3

    def part(self, rows: np.ndarray, group: int | None = None) -> "RawCells":
        nodes, data = self.nodes[rows], {name: values[rows] for name, values in self.data.items()}
        return RawCells(
            self.kind, nodes, data if group is None else data | {GROUP: np.full(len(nodes), group)}
        )


@dataclass(frozen=True, eq=False)
class RawMesh:
    """`names` has the name of a group by its dimension and number."""

    points: Floats
    blocks: list[RawCells]
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    names: dict[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Polygons:
    points: Floats
    nodes: Indices
    """Those of one polygon after another."""
    sizes: Indices
    space: str | None = None
    """"LPS" or "RAS", if the file says."""

    def triangles(self) -> Indices:
        """(n, 3) a fan over each polygon."""
        require_count("corners", len(self.nodes), int(self.sizes.sum()))
        firsts = np.repeat(self.sizes.cumsum() - self.sizes, self.sizes)
        lasts = np.flatnonzero(np.arange(len(firsts)) - firsts >= 2)
        return self.nodes.take(np.stack([firsts[lasts], lasts - 1, lasts], axis=1))


def with_strips(polygons: Polygons, nodes: Indices, sizes: Indices) -> Polygons:
    """With the triangles of VTK's strips, in which any three nodes in a row are one."""
    lasts = np.flatnonzero(np.arange(len(nodes)) - np.repeat(sizes.cumsum() - sizes, sizes) >= 2)
    more = np.column_stack([nodes[lasts - back] for back in (2, 1, 0)])
    return replace(
        polygons,
        nodes=np.append(polygons.nodes, more),
        sizes=np.append(polygons.sizes, np.full(len(more), 3)),
    )


def require_count(what: str, found: int, stated: int) -> None:
    if found != stated:
        raise FormatError(f"it states {stated:,} {what}, but {found:,} were found")


def rows_of(numbers: Indices, wanted: Indices, what: str) -> Indices:
    """Where each of the `wanted` stands among a file's `numbers`, which may be in any order."""
    order = np.argsort(numbers, kind="stable")
    if (np.diff(numbers[order]) == 0).any():
        raise FormatError(f"two {what}s have one number")
    places = np.searchsorted(numbers, wanted, sorter=order)
    if (missing := np.append(numbers[order], -1)[places] != wanted).any():
        raise FormatError(f"it refers to the {what} {wanted[missing][0]}, which it does not have")
    return order[places]


def in_groups(blocks: list[RawCells], groups: dict[str, list[np.ndarray]]) -> tuple[list[RawCells], dict]:
    """The blocks and the `names` of a mesh whose groups are given as a mask for each block."""
    parts, names = [], {}
    for index, block in enumerate(blocks):
        ungrouped = np.ones(len(block.nodes), bool)
        for number, (name, masks) in enumerate(groups.items(), 1):
            if masks[index].any():
                parts.append(block.part(masks[index], number))
                names[block.dimension, number] = name
                ungrouped &= ~masks[index]
        parts.append(block.part(ungrouped, 0))
    return parts, names


def joined(pieces: list[RawMesh]) -> RawMesh:
    """The pieces of a partitioned mesh as one. The nodes that they share stay repeated."""
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    blocks = [
        RawCells(block.kind, block.nodes + start, block.data)
        for piece, start in zip(pieces, starts, strict=False)
        for block in piece.blocks
    ]
    filled = [piece for piece in pieces if len(piece.points)] or pieces
    shared = [name for name in filled[0].point_data if all(name in piece.point_data for piece in filled)]
    point_data = {name: np.concatenate([piece.point_data[name] for piece in filled]) for name in shared}
    return RawMesh(np.concatenate([piece.points for piece in filled]), blocks, point_data, pieces[0].names)
