"""XDMF, as DOLFINx, meshio and ParaView write it: a mesh, and grids of tags or Functions on it."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.files.raw import (
    CORNERS,
    FormatError,
    RawCells,
    RawMesh,
    joined,
    require_count,
)
from participants.common.anatomy.simplex_meshes import row_numbers

_ROW = "xdmf:row"
"""An array of our own: each cell's row in the arrays of the grids that share the mesh's topology."""
_KINDS = {
    "triangle": "triangle",
    "tri": "triangle",
    "quadrilateral": "quadrilateral",
    "quad": "quadrilateral",
    "tetrahedron": "tetrahedron",
    "tet": "tetrahedron",
    "hexahedron": "hexahedron",
    "hex": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
    "polyvertex": None,
    "polyline": None,
    "edge": None,
}
_MIXED = {
    None: {1: 0, 2: 0, 34: 3},
    "triangle": {4: 3, 36: 6},
    "quadrilateral": {5: 4, 37: 8, 35: 9},
    "tetrahedron": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "prism": {8: 6, 40: 15, 41: 18},
    "hexahedron": {9: 8, 48: 20, 49: 24, 50: 27},
}
"""By kind, the codes in a mixed topology with their counts of nodes. With 0 the count follows the code."""
_CODES = {code: (kind, nodes) for kind, codes in _MIXED.items() for code, nodes in codes.items()}


def read_xdmf(path: Path) -> RawMesh:
    """Of a time series, the first time."""
    root = ElementTree.parse(path)
    grids = [grid for top in root.iterfind("Domain/Grid") for grid in _uniform(top)]
    meshes: list[RawMesh] = []
    for grid in grids:
        if (geometry := grid.find("Geometry")) is not None:
            items = [_array(path, item) for item in geometry.iterfind("DataItem")]
            width = 2 if geometry.get("GeometryType", geometry.get("Type")) == "XY" else 3
            points = items[0].reshape(-1, width) if len(items) == 1 else np.column_stack(items)
            if not (meshes and np.array_equal(meshes[-1].points, points)):
                meshes.append(RawMesh(points, []))
        if not meshes:
            raise FormatError("it has tags or Functions but no mesh; write them into the mesh's file")
        _add_grid(path, grid, meshes[-1])
    if not meshes:
        raise FormatError("it has no grid")
    if len(meshes) > 1 and root.find(".//Grid[@CollectionType='Spatial']") is None:
        raise FormatError(f"it holds {len(meshes)} different meshes; write the one that is meant on its own")
    return joined(meshes)


def _uniform(grid: ElementTree.Element) -> list[ElementTree.Element]:
    inner = grid.findall("Grid")[: 1 if grid.get("CollectionType") == "Temporal" else None]
    return [found for child in inner for found in _uniform(child)] if inner else [grid]


def _add_grid(path: Path, grid: ElementTree.Element, mesh: RawMesh) -> None:
    """A grid without a topology has that of the mesh. One with cells of the mesh adds its values to them."""
    cell_data: dict[str, np.ndarray] = {}
    for attribute in grid.iterfind("Attribute"):
        if attribute.get("ItemType") is None and (item := attribute.find("DataItem")) is not None:
            is_nodal = attribute.get("Center", "Node") == "Node"
            if is_nodal or attribute.get("Center") == "Cell":
                (mesh.point_data if is_nodal else cell_data)[attribute.attrib["Name"]] = _array(path, item)
    if (topology := grid.find("Topology")) is None:
        places = [block.data[_ROW] for block in mesh.blocks if _ROW in block.data]
        for name, values in cell_data.items():
            require_count(f'values of "{name}"', len(values), max(own.max() for own in places) + 1)
            for block, own in zip(mesh.blocks, places, strict=False):
                block.data[name] = values[own]
        return
    blocks, count = _cells(path, topology)
    for name, values in cell_data.items():
        require_count(f'values of "{name}"', len(values), count)
    is_first = not mesh.blocks
    for kind, rows, nodes in blocks:
        new = RawCells(kind, nodes, {name: values[rows] for name, values in cell_data.items()})
        if is_first:
            mesh.blocks.append(RawCells(kind, nodes, new.data | {_ROW: rows}))
        elif not any(_take_values(block, new) for block in mesh.blocks):
            mesh.blocks.append(new)


def _take_values(block: RawCells, new: RawCells) -> bool:
    """Give a block the arrays of some of its own cells, and 0 in the others."""
    if block.kind != new.kind:
        return False
    numbers = row_numbers(np.sort(np.concatenate([block.nodes, new.nodes])))
    rows = np.full(len(numbers), -1)
    rows[numbers[: len(block.nodes)]] = np.arange(len(block.nodes))
    if ((rows := rows[numbers[len(block.nodes) :]]) < 0).any() or block.data.keys() & new.data.keys():
        return False
    for name, values in new.data.items():
        block.data[name] = np.zeros((len(block.nodes), *values.shape[1:]))
        block.data[name][rows] = values
    return True


def _cells(path: Path, topology: ElementTree.Element) -> tuple[list[tuple[str, Indices, Indices]], int]:
    """Of each kind of cell: its rows in the grid's arrays and its corners. Then the number of all cells."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower().partition("_")[0]
    values, blocks = _array(path, topology.findall("DataItem")[0]).astype(np.int64), []
    if name == "mixed":
        listed, place, kinds, starts = values.ravel().tolist(), 0, [], []
        while place < len(listed):
            if listed[place] not in _CODES:
                raise FormatError(f"it has cells of XDMF's type {listed[place]}, such as polygons")
            kind, nodes = _CODES[listed[place]]
            kinds.append(kind)
            starts.append(place + 1)
            place += 1 + (nodes or 1 + abs(listed[place + 1]))
        for kind in filter(None, dict.fromkeys(kinds)):
            rows = np.flatnonzero(np.array(kinds, object) == kind)
            blocks.append(
                (kind, rows, values.ravel()[np.array(starts)[rows, None] + np.arange(CORNERS[kind])])
            )
        count = len(kinds)
    elif name not in _KINDS:
        raise FormatError(f"it has cells of the kind {name}")
    else:
        count = (
            len(values)
            if values.ndim > 1
            else int(topology.get("NumberOfElements") or topology.attrib["Dimensions"])
        )
        if (kind := _KINDS[name]) and count:
            blocks.append((kind, np.arange(count), values.reshape(count, -1)[:, : CORNERS[kind]]))
    require_count("cells", count, int(topology.get("NumberOfElements", count)))
    return blocks, count


def _array(path: Path, item: ElementTree.Element) -> np.ndarray:
    shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
    if item.get("Format") == "HDF":
        import h5py

        name, _, place = text.rpartition(":")
        if not (path.parent / name).is_file():
            raise FormatError(f"its data is in {name}, which is missing")
        with h5py.File(path.parent / name) as file:
            values = np.asarray(file[place])
    elif item.get("Format") == "Binary":
        letter = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(
            item.get("NumberType", item.get("DataType", "")), "f"
        )
        kind = f"{'>' if item.get('Endian') == 'Big' else '<'}{letter}{item.get('Precision', 4)}"
        source = path.parent / text if (path.parent / text).is_file() else path.parent / Path(text).name
        values = np.fromfile(source, kind, int(np.prod(shape)), offset=int(item.get("Seek", 0)))
    else:
        values = np.array(text.split(), float)
    require_count("values in an array", values.size, int(np.prod(shape)))
    return values.reshape(shape)
