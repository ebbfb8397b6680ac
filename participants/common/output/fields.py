"""Nodal fields over time, as XDMF for ParaView.

The numbers go to one raw binary file that only grows, and the XML is replaced after each frame. So the
mesh is stored once, the order of nodes does not depend on the ranks, and a killed run stays readable.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from participants.common.geometry.body import Body, Floats
from participants.common.output.results import replace_text

_CELLS = {
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3]),
}


class FieldWriter:
    """Writes on the rank that calls it. A field is a (nodes,) or (nodes, 3) array over the whole body."""

    def __init__(self, path: Path, body: Body, constants: Mapping[str, Floats]) -> None:
        path.parent.mkdir(exist_ok=True)
        self._path, self._binary = path, path.with_suffix(".raw")
        self._binary.write_bytes(b"")
        kind, order = _CELLS[body.cell_type]
        self._shared = (
            f'<Topology TopologyType="{kind}" NumberOfElements="{len(body.cells)}">'
            f"{self._item(body.cells[:, order], '<i4')}</Topology>\n"
            f'<Geometry GeometryType="XYZ">{self._item(body.points, "<f8")}</Geometry>\n'
            f"{self._attributes(constants)}"
        )
        self._frames: list[str] = []

    def write(self, t: float, fields: Mapping[str, Floats]) -> None:
        self._frames.append(
            f'<Grid Name="{self._path.stem}" GridType="Uniform"><Time Value="{t:.12g}" />\n'
            f"{self._shared}{self._attributes(fields)}</Grid>\n"
        )
        replace_text(
            self._path,
            '<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n'
            f'<Grid Name="{self._path.stem}" GridType="Collection" CollectionType="Temporal">\n'
            f"{''.join(self._frames)}</Grid></Domain></Xdmf>\n",
        )

    def _attributes(self, fields: Mapping[str, Floats]) -> str:
        return "".join(
            f'<Attribute Name="{name}" AttributeType="{"Scalar" if values.ndim == 1 else "Vector"}" '
            'Center="Node">'
            f"{self._item(values, '<f4')}</Attribute>\n"
            for name, values in fields.items()
        )

    def _item(self, values: np.ndarray, dtype: str) -> str:
        with self._binary.open("ab") as file:
            offset = file.tell()
            file.write(values.astype(dtype).tobytes())
        return (
            f'<DataItem Format="Binary" Endian="Little" NumberType="{"Int" if "i" in dtype else "Float"}" '
            f'Precision="{dtype[-1]}" Dimensions="{" ".join(map(str, values.shape))}" Seek="{offset}">'
            f"{self._binary.name}</DataItem>"
        )
