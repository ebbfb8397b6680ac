"""A user's mesh in any format, with its tags and its fields of vectors."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files import abaqus, gmsh, other_formats, vtk_legacy, vtk_xml, xdmf
from participants.common.anatomy.files.raw import CORNERS, GROUP, FormatError, RawCells, RawMesh
from participants.common.anatomy.simplex_meshes import distinct_cells
from participants.common.errors import InputError, SettingError
from participants.common.settings.sections.tissue import MESH_SUFFIXES, mesh_suffix

log = logging.getLogger(__name__)

MAX_BYTES, MAX_CELLS = 1_000_000_000, 5_000_000
_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": gmsh.read_gmsh,
    ".inp": abaqus.read_abaqus,
    ".vtk": vtk_legacy.read_vtk_legacy,
    **dict.fromkeys([".vtu", ".pvtu", ".pvd"], vtk_xml.read_vtk_xml),
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read_xdmf),
}
_WITHOUT_COUNTS = (".inp", ".f3grid", ".post", ".post.gz", ".dato")
_BASIX_ORDER = {
    "quadrilateral": [0, 1, 3, 2],
    "pyramid": [0, 1, 3, 2, 4],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
_TAG_ARRAYS = (GROUP, "gmsh:physical", "name_to_read", "CellEntityIds", "medit:ref", "nastran:ref", "su2:tag")
"""Arrays that hold tags by the convention of their format or of a converter."""
_NO_TAGS = ("gmsh:geometrical", "vtk")
"""How the names of arrays begin that hold a program's bookkeeping."""


@dataclass(frozen=True, eq=False)
class CellBlock:
    """Cells of one kind, by their corners in the order of Basix. `vectors` are (cells, 3), by name.

    A tag of 0 is none. A cell with several tags is repeated for each.
    """

    kind: str
    dimension: int
    cells: Indices
    tags: Indices
    vectors: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class MeshFile:
    """`names` has the name of a tag by its dimension and number. `vectors` are (points, 3), by name."""

    path: Path
    points: Floats
    blocks: list[CellBlock]
    names: dict[tuple[int, int], str]
    vectors: dict[str, Floats]

    def largest_cells(self) -> tuple[str, Floats, Indices]:
        """The kind, the points and the cells of the highest dimension, without unused points."""
        dimension = max(block.dimension for block in self.blocks)
        blocks = [block for block in self.blocks if block.dimension == dimension]
        if len(blocks) > 1:
            kinds = " and ".join(sorted(block.kind for block in blocks))
            raise InputError(f"{self.path}: it mixes {kinds} cells.\nMesh it with one kind.")
        used, cells = np.unique(distinct_cells(blocks[0].cells), return_inverse=True)
        return blocks[0].kind, self.points[used], cells


def read_mesh_file(
    path: Path,
    tag_array: str | None = None,
    wanted: Collection[int] | None = None,
    key: str = "muscle.tag_array",
) -> MeshFile:
    """Cells of a higher order count by their corners. Lines and points are left out.

    The tags are those of `tag_array`, which the setting `key` names. Without it they come from the array that
    best holds the `wanted` tags. With `wanted` as None, tags do not matter.
    """
    mesh = _read(path)
    blocks = _merged([block for block in mesh.blocks if len(block.nodes)])
    if not blocks:
        raise InputError(f"{path}: the mesh has no cells.\nIn Gmsh, put the volumes into physical groups.")
    if sum(len(block.nodes) for block in blocks) > MAX_CELLS:
        raise InputError(f"{path}: the mesh has more than {MAX_CELLS:,} cells.\nUse a coarser one.")
    points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    if not np.isfinite(points).all() or any(
        b.nodes.min() < 0 or b.nodes.max() >= len(points) for b in blocks
    ):
        raise InputError(
            f"{path}: a cell has a node that is missing or not a number.\nExport the mesh again."
        )
    unused = len(points) - len(np.unique(np.concatenate([block.nodes.ravel() for block in mesh.blocks])))
    if unused > 10 and mesh_suffix(path) in _WITHOUT_COUNTS:
        log.warning("%s: %d nodes belong to no cell. Check that the file was not cut short.", path, unused)
    candidates = {d: _whole_arrays([b for b in blocks if b.dimension == d]) for d in (3, 2)}
    if tag_array is not None and not any(tag_array in arrays for arrays in candidates.values()):
        names = ", ".join(f'"{name}"' for name in candidates[3] | candidates[2])
        remedy = f"Choose among {names}." if names else "It has none, so remove the key."
        raise SettingError(key, f'{path.name} has no cell array "{tag_array}" of whole numbers.\n{remedy}')
    chosen = {
        dimension: tag_array if tag_array in arrays else _likeliest(path, arrays, wanted, key)
        for dimension, arrays in candidates.items()
    }
    # Exports in pieces, or cell by cell, repeat their points.
    _, first, numbers = np.unique(points, axis=0, return_index=True, return_inverse=True)
    merged, result = first[numbers.ravel()], []
    for block in blocks:
        tags = np.nan_to_num(block.data.get(chosen[block.dimension] or "", np.zeros(len(block.nodes))))
        cells = merged[block.nodes[:, _BASIX_ORDER.get(block.kind, slice(None))]]
        result.append(
            CellBlock(block.kind, block.dimension, cells, tags.ravel().astype(np.int64), _vectors(block.data))
        )
    return MeshFile(path, points, result, mesh.names, _vectors(mesh.point_data))


def _read(path: Path) -> RawMesh:
    if (suffix := mesh_suffix(path)) is None:
        raise InputError(
            f"{path}: this kind of file is not read.\nSave the mesh as {', '.join(MESH_SUFFIXES)}."
        )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise FormatError(f"it is larger than {MAX_BYTES:,} bytes")
        with path.open("rb") as file:
            start = file.read(100)
        if not start or start.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise FormatError("an editor has saved it as UTF-16" if start else "it is empty")
        is_fluent = suffix == ".msh" and start.lstrip().startswith(b"(")
        mesh = (
            other_formats.read_by_meshio if is_fluent else _READERS.get(suffix, other_formats.read_by_meshio)
        )(path)
        if np.ndim(mesh.points) != 2 or any(
            len(values) != len(mesh.points) for values in mesh.point_data.values()
        ):
            raise FormatError("its nodes or their values are incomplete")
        for block in mesh.blocks:
            complete = np.ndim(block.nodes) == 2 and block.nodes.shape[1] >= CORNERS[block.kind]
            if not complete or any(len(values) != len(block.nodes) for values in block.data.values()):
                raise FormatError("its cells or their values are incomplete")
        return mesh
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit into the memory.\nUse a coarser one.") from None
    except Exception as error:  # a damaged file makes a reader fail in any way
        explains = isinstance(error, FormatError | OSError | SyntaxError) and str(error).strip()
        cause = " ".join(str(error).split())[:200] if explains else "it is damaged, or not what its name says"
        raise InputError(
            f"{path}: the mesh cannot be read: {cause}.\n"
            "Copy or export it again, with any files that belong to it. Gmsh's .msh and .vtu are the safest."
        ) from None


def _merged(blocks: list[RawCells]) -> list[RawCells]:
    """One block for each kind. An array is NaN in the cells that lack it."""
    result = []
    for kind in dict.fromkeys(block.kind for block in blocks):
        own = [block for block in blocks if block.kind == kind]
        widths = {
            name: values[0].size
            for block in own
            for name, values in block.data.items()
            if values.dtype.kind in "iufb"
        }
        data = {
            name: np.concatenate(
                [
                    b.data[name].reshape(-1, width)
                    if name in b.data
                    else np.full((len(b.nodes), width), np.nan)
                    for b in own
                ]
            )
            for name, width in widths.items()
        }
        nodes = np.concatenate([block.nodes[:, : CORNERS[kind]] for block in own]).astype(np.int64)
        result.append(RawCells(kind, nodes, data))
    return result


def _whole_arrays(blocks: list[RawCells]) -> dict[str, Floats]:
    """The arrays of one whole number a cell, over all blocks."""
    names = dict.fromkeys(
        name for block in blocks for name, values in block.data.items() if values.shape[1] == 1
    )
    arrays = {
        name: np.concatenate([b.data.get(name, np.zeros(len(b.nodes))).ravel() for b in blocks]).astype(float)
        for name in names
    }
    arrays = {name: np.nan_to_num(values, posinf=0.5, neginf=0.5) for name, values in arrays.items()}
    return {
        name: values
        for name, values in arrays.items()
        if not (values % 1).any() and not name.startswith("xdmf:")
    }


def _likeliest(path: Path, arrays: dict[str, Floats], wanted: Collection[int] | None, key: str) -> str | None:
    """The array that holds the tags. One that numbers the cells does not."""
    ranks = {}
    for name, values in arrays.items():
        present = np.unique(values)
        numbers_cells = len(values) >= 8 and len(present) > 0.8 * len(values)
        if name in _TAG_ARRAYS or not (numbers_cells or name.startswith(_NO_TAGS)):
            held = int(np.isin(list(wanted or ()), present).sum())
            ranks[name] = (name in _TAG_ARRAYS and bool(present.any()), held, len(present) > 1)
    best = max(ranks, key=lambda name: ranks[name], default=None)
    if best is not None and wanted is not None and not ranks[best][0]:
        rivals = [
            n
            for n, rank in ranks.items()
            if rank[1] == ranks[best][1] > 0 and (arrays[n] != arrays[best]).any()
        ]
        if rivals:
            log.warning(
                '%s: the tags are taken from the array "%s", but "%s" has such numbers too. '
                "Set %s to choose.",
                path,
                best,
                rivals[0],
                key,
            )
    return best


def _vectors(arrays: dict[str, np.ndarray]) -> dict[str, Floats]:
    return {
        name: np.asarray(values, float) for name, values in arrays.items() if np.shape(values)[1:] == (3,)
    }
