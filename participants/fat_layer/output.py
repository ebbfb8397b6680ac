"""Output of the fat layer: EMG, probes and its field."""

from participants.common.anatomy.model import Anatomy
from participants.common.run.output.fields import PotentialWriter
from participants.common.run.output.signals import SignalWriter
from participants.common.run.session import Session
from participants.fat_layer.volume_conductor import VolumeConductor


class OutputWriter:
    """The electrodes, the probes in the fat and its field. All methods are collective."""

    def __init__(self, session: Session, anatomy: Anatomy, fat: VolumeConductor) -> None:
        self._session, self._fat = session, fat
        self.signals = SignalWriter(session, anatomy, fat.nodes)
        self._fields = PotentialWriter(session, "fat", fat.domain)
        self.write(session.start)

    def write(self, t: float) -> None:
        with self._session.stopwatch("output"):
            self.signals.sample(t, self._fat.potential.array_r)
            self.signals.commit()
            if self._fields.is_due(t):
                self._fields.write_potential(t, self._fat.potential.array_r)
        self._session.report_progress(t)

    def close(self) -> None:
        self.signals.close()
