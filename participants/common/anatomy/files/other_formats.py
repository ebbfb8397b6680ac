"""The formats that meshio reads, checked against the counts that the files state."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from participants.common.anatomy.files.raw import (
    FormatError,
    RawCells,
    RawMesh,
    in_groups,
    require_count,
)

_KINDS = {"triangle": "triangle", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
_KINDS |= {"pyramid": "pyramid", "hexahedron": "hexahedron"}
_STATED_CELLS = {
    ".mesh": rb"(?im)^\s*(?:Tetrahedra|Hexahedra|Prisms|Pyramids)(?:P2|Q2)?\s+(\d+)",
    ".su2": rb"(?s)NDIME=\s*3.*?NELEM=\s*(\d+)",
    ".vol": rb"(?m)^volumeelements\s+(\d+)",
    ".ele": rb"\A(?:\s*#.*\n)*\s*(\d+)",
}
"""Where a format states its numbers of volume cells."""
_NASTRAN = (".bdf", ".nas", ".fem")
_CELL_LINES = dict.fromkeys(_NASTRAN, rb"(?m)^(?:CTETRA|CHEXA|CPENTA|CPYRA)")
_CELL_LINES[".f3grid"] = rb"(?m)^Z\s"


def read_by_meshio(path: Path) -> RawMesh:
    remarks = io.StringIO()
    try:
        with contextlib.redirect_stdout(remarks), contextlib.redirect_stderr(remarks):
            mesh = _read(path)
    except SystemExit:  # meshio's way to refuse a file
        raise FormatError(remarks.getvalue().partition("Error: Couldn't")[0]) from None
    except ImportError as error:
        raise FormatError(f"this format needs a further package: pip install {error.name}") from None
    kept = {i: kind for i, block in enumerate(mesh.cells) if (kind := _kind(block.type))}
    blocks = [
        RawCells(kind, mesh.cells[i].data, {name: np.asarray(v[i]) for name, v in mesh.cell_data.items()})
        for i, kind in kept.items()
    ]
    _check_counts(path, sum(len(block.nodes) for block in blocks if block.dimension == 3))
    pairs = {name: np.ravel(pair) for name, pair in mesh.field_data.items() if np.size(pair) == 2}
    names = {(int(dimension), int(number)): name for name, (number, dimension) in pairs.items()}
    if groups := _groups(mesh):
        blocks, names = in_groups(blocks, {name: [masks[i] for i in kept] for name, masks in groups.items()})
    return RawMesh(mesh.points, blocks, mesh.point_data, names)


class _Ending(io.TextIOWrapper):
    """Some of meshio's readers would wait for ever for the rest of a file that was cut short."""

    _empty_lines = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._empty_lines += not line
        if self._empty_lines > 100:
            raise FormatError("it was cut short")
        return line


def _read(path: Path) -> Any:
    import meshio

    suffix = path.suffix.lower()
    if suffix in _NASTRAN:  # Gmsh writes the bulk data without its heading
        bulk = path.read_bytes().rpartition(b"BEGIN BULK")[2].lstrip()
        return meshio.nastran.read(_Ending(io.BytesIO(b"BEGIN BULK\n" + bulk), errors="replace"))
    if suffix in (".dat", ".tec"):
        return meshio.tecplot.read(_Ending(io.BytesIO(path.read_bytes()), errors="replace"))
    if suffix == ".mdpa" and not re.search(rb"End \w+\s*\Z", path.read_bytes()):
        raise FormatError("it was cut short")
    for part in (path.with_suffix(".ele"), path.with_suffix(".node")) if suffix in (".ele", ".node") else ():
        if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
            raise FormatError(f"{part.name} is empty")
    return meshio.read(path, "ansys" if suffix == ".msh" else None)


def _kind(name: str) -> str | None:
    name = name.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name not in {*_KINDS, *_KINDS.values(), "vertex", "line", "curve"}:
        raise FormatError(f"it has cells of the kind {name}")
    return name if name in _KINDS.values() else _KINDS.get(name)


def _groups(mesh: Any) -> dict[str, list[np.ndarray]]:
    """From cell sets, or from the families of a MED file."""
    groups = {
        name: [
            np.isin(np.arange(len(block)), [] if r is None else r)
            for block, r in zip(mesh.cells, rows, strict=True)
        ]
        for name, rows in mesh.cell_sets.items()
    }
    families = getattr(mesh, "cell_tags", {})
    for name in dict.fromkeys(name for names in families.values() for name in names):
        numbers = [number for number, names in families.items() if name in names]
        groups[name] = [np.isin(tags, numbers) for tags in mesh.cell_data["cell_tags"]]
    return groups


def _check_counts(path: Path, volume_cells: int) -> None:
    suffix = path.suffix.lower()
    if suffix in _STATED_CELLS:
        stated = sum(map(int, re.findall(_STATED_CELLS[suffix], path.read_bytes())))
        require_count("volume cells", volume_cells, stated)
    elif suffix in _CELL_LINES and (lines := re.findall(_CELL_LINES[suffix], path.read_bytes())):
        require_count("volume cells", volume_cells, len(lines))
