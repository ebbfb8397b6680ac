"""Output of the mechanics and of a tendon: force and displacement."""

from typing import Protocol

import numpy as np

from adapter.arrays import Floats
from participants.common.run.output.fields import Cells, FieldWriter
from participants.common.run.session import Session
from participants.common.settings.tables import TableWriter
from participants.mechanics.hyperelastic_model import HyperelasticModel


class Pictured(Protocol):
    """A model, with the mesh on which its field is written."""

    @property
    def model(self) -> HyperelasticModel: ...

    @property
    def picture(self) -> Cells: ...

    @property
    def labels(self) -> dict[str, np.ndarray]: ...

    def displacement(self) -> Floats:
        """(points, 3) of the picture, on every rank. Collective."""


class OutputWriter:
    """All methods are collective."""

    def __init__(self, session: Session, mesh: Pictured, file: str, *, has_length: bool) -> None:
        self._session, self._mesh, self._columns = session, mesh, 2 + has_length
        if session.is_root:
            header = ["time_ms", "force_N", "length_cm"][: self._columns]
            self._forces = TableWriter(session.output(file), header)
        self._fields = FieldWriter(session, session.name.lower(), mesh.picture, mesh.labels)
        if not session.start:
            self._write_field(0.0)

    def write(self, t: float) -> None:
        with self._session.stopwatch("output"):
            row = [t, self._mesh.model.tendon_force(), self._mesh.model.length()]
            if self._session.is_root:
                self._forces.write(row[: self._columns])
            self._write_field(t)
        self._session.report_progress(t)

    def close(self) -> None:
        if self._session.is_root:
            self._forces.close()

    def _write_field(self, t: float) -> None:
        if self._fields.is_due(t):
            self._fields.write(t, {"displacement": self._mesh.displacement()})
