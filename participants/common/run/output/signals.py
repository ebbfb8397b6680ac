"""emg.csv and the probes' file, from a participant that holds all of the tissue or a part of it."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices, State
from participants.common.anatomy.electrodes.montage import Channels
from participants.common.anatomy.electrodes.placing import place_electrodes, require_over_passive_tissue
from participants.common.anatomy.model import Anatomy, Shape
from participants.common.anatomy.probes import probe_points
from participants.common.run.output.time_series import TimeSeriesWriter
from participants.common.run.session import Session
from participants.common.settings.case import FAT, MUSCLE
from participants.common.settings.tables import write_table


class SignalWriter:
    """The electrodes and probes of one participant. All methods are collective.

    Samples are held back until `commit`, because a coupling window may be repeated. Where muscle and fat
    are two participants, each writes the share of its own points to a file, and these are added up at the
    end.
    """

    def __init__(self, session: Session, anatomy: Anatomy, nodes: Indices) -> None:
        """`nodes` are this rank's, numbered as in the whole anatomy."""
        self._session, settings = session, session.settings
        self._shared = shared = FAT in session.case.participants
        has_skin = session.name == FAT or not shared

        probes = sparse.lil_array((len(settings.probes), len(anatomy.points)))
        for index, probe in enumerate(settings.probes):
            for sign, weights in probe_points(anatomy, index, probe) if probe.unit is None else []:
                owner = FAT if shared and not anatomy.in_muscle[weights.indices].all() else MUSCLE
                if owner == session.name:
                    probes[[index]] += sign * weights
        channels = place_electrodes(anatomy, settings.electrodes) if has_skin else None
        if channels and shared:
            require_over_passive_tissue(anatomy, channels)
        self._anatomy, self._nodes, self._probes, self._has_skin = anatomy, nodes, probes, has_skin
        self._set_weights(channels)
        self._restored = session.restart.saved("signals")
        session.restart.keep_state("signals", self)
        self._pending: list[tuple[float, Floats]] = []

        self._series: list[tuple[slice, TimeSeriesWriter]] = []
        if session.is_root and settings.probes:
            file = f"probes-{session.name}.csv" if shared else settings.output.probes_file
            names = [probe.name for probe in settings.probes]
            self._series.append((slice(len(names)), self._open(file, names)))
        if session.is_root and channels:
            self._series.append((slice(probes.shape[0], None), self._open("emg.csv", channels.names)))
            rows = zip(channels.names, *channels.positions.T, strict=True)
            write_table(session.results.folder / "electrodes.csv", ["name", "x", "y", "z"], rows)

    def move(self, shape: Shape) -> None:
        settings = self._session.settings.electrodes
        if self._has_skin and settings.attachment == "space":
            self._set_weights(place_electrodes(self._anatomy, settings, shape))

    def state(self) -> State:
        return {"values": self._latest}

    def sample(self, t: float, potential: Floats, voltages: Floats | None = None) -> None:
        """Take a sample from this rank's potential and its (probes,) share of the voltage probes."""
        values = self._weights @ potential
        if voltages is not None:
            values[: len(voltages)] += voltages
        self._pending.append((t, values))

    def commit(self) -> None:
        for t, values in self._pending:
            if len(values):
                self._session.comm.Allreduce(MPI.IN_PLACE, values)
            # Electrodes that stay in space have moved since the sample with which a restart begins.
            self._latest, self._restored = self._restored["values"] if self._restored else values, None
            for columns, series in self._series:
                series.add(t, self._latest[columns])
        self.discard()

    def discard(self) -> None:
        self._pending.clear()

    def close(self) -> None:
        for _, series in self._series:
            series.close()
        if self._session.is_root and self._session.settings.probes and self._shared:
            with self._session.results.exclusively():
                self._add_up_shares()

    def _set_weights(self, channels: Channels | None) -> None:
        rows = [self._probes, channels.weights] if channels else [self._probes]
        self._weights = sparse.csr_array(sparse.vstack(rows))[:, self._nodes]

    def _open(self, file: str, names: list[str]) -> TimeSeriesWriter:
        session = self._session
        return TimeSeriesWriter(session.output(file), names, session.settings.output.interval, session.start)

    def _add_up_shares(self) -> None:
        """Whoever finishes last finds both shares whole."""
        folder, settings = self._session.results.folder, self._session.settings
        texts = [
            path.read_bytes() for name in (MUSCLE, FAT) if (path := folder / f"probes-{name}.csv").exists()
        ]
        shares = [[line.split(b",") for line in text.split(b"\n")[1:-1]] for text in texts]
        if count := min(map(len, shares)):
            values = np.array([share[:count] for share in shares], dtype=float)
            rows = np.column_stack((values[0, :, 0], values[..., 1:].sum(axis=0)))
            write_table(
                folder / settings.output.probes_file, ["time_ms", *(p.name for p in settings.probes)], rows
            )
