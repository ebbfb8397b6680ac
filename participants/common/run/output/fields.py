"""Nodal fields over time, as XDMF for ParaView.

The numbers go to one raw binary file that only grows, and each frame adds an entry to the XML. So the
mesh is stored once, the order of nodes does not depend on the ranks, and a killed run stays readable.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from adapter.arrays import Floats, Indices, State
from adapter.files import insert_before_end
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.run.output.time_series import Interval
from participants.common.run.results_folder import replace_text
from participants.common.run.session import Session

_CLOSING = "</Grid></Domain></Xdmf>\n"
_CELLS = {
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3]),
    "interval": ('Polyline" NodesPerElement="2', [0, 1]),
}


class Cells(Protocol):
    @property
    def points(self) -> Floats: ...

    @property
    def cells(self) -> Indices: ...

    @property
    def cell_type(self) -> str: ...


class FieldWriter:
    """A field is a (nodes,) or (nodes, 3) array over the whole mesh, or (cells,) integers that label them.

    Every rank calls; rank 0 writes.
    """

    def __init__(
        self,
        session: Session,
        name: str,
        mesh: Cells,
        constants: Mapping[str, np.ndarray],
        key: str = "fields",
    ) -> None:
        """`key` names its state in a save."""
        interval, saved = session.settings.output.field_interval, session.restart.saved(key)
        self._name, self._writes = name, session.is_root and interval > 0
        self._last: float | None = saved["last"] if saved else None
        self._interval, self._is_on = Interval(interval, self._last or 0.0), interval > 0
        self._frames: list[str] = []
        self._shared = ""
        session.restart.keep_state(key, self)
        if not self._writes:
            return
        (session.results.folder / "fields").mkdir(exist_ok=True)
        self._binary = session.output(f"fields/{name}.raw")
        session.results.path(f"fields/{name}.xdmf")
        if saved and self._binary.exists():
            self._shared, self._frames = saved["shared"], saved["frames"]
            self._write_index()
            return
        (kind, order), cells = _CELLS[mesh.cell_type], mesh.cells.astype(np.int32, copy=False)
        self._shared = (
            f'<Topology TopologyType="{kind}" NumberOfElements="{len(cells)}">'
            f"{self._item(cells[:, order], '<i4')}</Topology>\n"
            f'<Geometry GeometryType="XYZ">{self._item(mesh.points, "<f8")}</Geometry>\n'
            f"{self._attributes(constants)}"
        )
        self._write_index()

    def is_due(self, t: float) -> bool:
        """Whether to `write` now. The first frame always is."""
        return self._is_on and (bool(self._interval.passed(t)) or self._last is None)

    def write(self, t: float, fields: Mapping[str, Floats]) -> None:
        self._last = t
        if self._writes:
            self._frames.append(f'<Time Value="{t:.12g}" />\n{self._attributes(fields)}')
            insert_before_end(self._binary.with_suffix(".xdmf"), self._grid(self._frames[-1]), _CLOSING)

    def state(self) -> State:
        return {"last": self._last, "shared": self._shared, "frames": self._frames}

    def _write_index(self) -> None:
        replace_text(
            self._binary.with_suffix(".xdmf"),
            '<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n'
            f'<Grid Name="{self._name}" GridType="Collection" CollectionType="Temporal">\n'
            f"{''.join(map(self._grid, self._frames))}{_CLOSING}",
        )

    def _grid(self, frame: str) -> str:
        return f'<Grid Name="{self._name}" GridType="Uniform">{self._shared}{frame}</Grid>\n'

    def _attributes(self, fields: Mapping[str, np.ndarray]) -> str:
        return "".join(
            f'<Attribute Name="{name}" AttributeType="{"Scalar" if values.ndim == 1 else "Vector"}" '
            f'Center="{"Cell" if values.dtype.kind == "i" else "Node"}">'
            f"{self._item(values, '<f4')}</Attribute>\n"
            for name, values in fields.items()
        )

    def _item(self, values: np.ndarray, dtype: str) -> str:
        with self._binary.open("ab") as file:
            offset = file.tell()
            file.write(np.ascontiguousarray(values, dtype).data)
        return (
            f'<DataItem Format="Binary" Endian="Little" NumberType="{"Int" if "i" in dtype else "Float"}" '
            f'Precision="{dtype[-1]}" Dimensions="{" ".join(map(str, values.shape))}" Seek="{offset}">'
            f"{self._binary.name}</DataItem>"
        )


class PotentialWriter(FieldWriter):
    """The potential alone. On a limb it is written at the corners of the cells."""

    def __init__(
        self, session: Session, name: str, domain: DistributedMesh | DistributedSpace, key: str = "fields"
    ) -> None:
        self._domain, (mesh, self._nodes) = domain, domain.corners()
        super().__init__(session, name, mesh, {}, key)

    def write_potential(self, t: float, local: Floats) -> None:
        self.write(t, {"phi_e": self._domain.gather(local)[self._nodes]})
