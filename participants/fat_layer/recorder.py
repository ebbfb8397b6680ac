"""Everything that the fat layer writes."""

from participants.common.cover import Cover
from participants.common.geometry.anatomy import Anatomy
from participants.common.output.fields import FieldWriter
from participants.common.output.series import Interval
from participants.common.output.signals import Signals
from participants.common.session import Session


class Recorder:
    """The electrodes, the probes in the fat and its field. All methods are collective."""

    def __init__(self, session: Session, anatomy: Anatomy, fat: Cover) -> None:
        self._session, self._fat = session, fat
        self._signals = Signals(session, anatomy, fat.nodes_in_whole[fat.domain.nodes])
        self._frames = Interval(session.settings.output.field_interval)
        if session.settings.output.field_interval:
            if session.is_root:
                self._fields = FieldWriter(
                    session.results.folder / "fields" / "fat.xdmf", fat.domain.body, {}
                )
            self._write_field(0.0)
        self._signals.sample(0.0, fat.potential.array_r)

    def record(self, t: float) -> None:
        with self._session.stopwatch("output"):
            self._signals.sample(t, self._fat.potential.array_r)
            self._signals.commit()
            if self._frames.passed(t):
                self._write_field(t)
        self._session.report_progress(t)

    def close(self) -> None:
        self._signals.close()

    def _write_field(self, t: float) -> None:
        potential = self._fat.domain.gather(self._fat.potential.array_r)
        if self._session.is_root:
            self._fields.write(t, {"phi_e": potential})
