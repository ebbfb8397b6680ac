"""emg.csv and the probes' file, from a participant that holds all of the tissue or a part of it."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from participants.common.case import FAT, MUSCLE
from participants.common.electrodes import place_electrodes
from participants.common.geometry.anatomy import Anatomy
from participants.common.geometry.body import Floats, Indices
from participants.common.output.probes import probe_points
from participants.common.output.series import Series
from participants.common.session import Session
from participants.common.tables import write_table


class Signals:
    """The electrodes and probes of one participant. All methods are collective.

    Samples are held back until `commit`, because a coupling window may be repeated. Where muscle and fat
    are two participants, each writes the share of its own points to a file, and the last to finish adds the
    two up.
    """

    def __init__(self, session: Session, anatomy: Anatomy, nodes: Indices) -> None:
        """`nodes` are this rank's, numbered as in the whole anatomy."""
        self._session, settings = session, session.settings
        self._shared = shared = FAT in session.case.participants
        folder, interval = session.results.folder, settings.output.interval
        has_skin = session.name == FAT or not shared

        probes = sparse.lil_array((len(settings.probes), len(anatomy.whole.points)))
        for index, probe in enumerate(settings.probes):
            for sign, weights in probe_points(anatomy, index, probe) if probe.unit is None else []:
                owner = FAT if shared and weights.indices.max() >= len(anatomy.muscle.points) else MUSCLE
                if owner == session.name:
                    probes[[index]] += sign * weights
        channels = place_electrodes(anatomy, settings.electrodes) if has_skin else None
        self._weights = sparse.csr_array(sparse.vstack([probes, channels.weights] if channels else [probes]))[
            :, nodes
        ]
        self._pending: list[tuple[float, Floats]] = []

        self._series: list[tuple[slice, Series]] = []
        if session.is_root and settings.probes:
            path = folder / (f"probes-{session.name}.csv" if shared else settings.output.probes_file)
            names = [probe.name for probe in settings.probes]
            self._series.append((slice(len(names)), Series(path, names, interval)))
        if session.is_root and channels:
            self._series.append(
                (slice(probes.shape[0], None), Series(folder / "emg.csv", channels.names, interval))
            )
            rows = zip(channels.names, *channels.positions.T, strict=True)
            write_table(folder / "electrodes.csv", ["name", "x", "y", "z"], rows)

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
            for columns, series in self._series:
                series.add(t, values[columns])
        self.discard()

    def discard(self) -> None:
        self._pending.clear()

    def close(self) -> None:
        for _, series in self._series:
            series.close()
        if self._session.is_root and self._session.settings.probes and self._shared:
            with self._session.results.exclusively():
                self._add_up_shares()

    def _add_up_shares(self) -> None:
        folder, settings = self._session.results.folder, self._session.settings
        share, target = folder / f"probes-{self._session.name}.csv", folder / settings.output.probes_file
        if not target.exists():
            share.rename(target)
            return
        own, other = (
            np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8") for path in (share, target)
        )
        other[:, 1:] += own[:, 1:]
        write_table(target, ["time_ms", *(probe.name for probe in settings.probes)], other)
        share.unlink()
