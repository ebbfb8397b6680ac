"""Propagation monitor: measures conduction velocity, and detects ephaptic excitation."""

from collections import defaultdict

import numpy as np

from adapter.arrays import Floats, State
from participants.electrophysiology.multidomain.model import Multidomain

EPHAPTIC = "unbidden_at_ms"
"""The key in summary.json, as format version 1 has it, of the time of an ephaptic excitation."""
_STATIONS = np.array([-1.0, -0.6, -0.3, 0.3, 0.6, 1.0])
"""Places on each fibre, as fractions of the way from its junction to its start (-) or its end (+)."""
_ABOVE_REST = 40.0
_REFRACTORY = 3.0
"""In ms. A rise this soon after an arrival is a neighbour's field on that action potential's tail."""
_SLOWEST = 0.05
"""An action potential that is slower than this, in cm/ms, counts as lost."""


class PropagationMonitor:
    """Notes when the voltage rises through a threshold at stations on every fibre of every unit.

    Samples are held back until `commit`, because a coupling window may be repeated.
    """

    def __init__(self, muscle: Multidomain, start: float = 0.0) -> None:
        self._muscle, line_mesh, layout = muscle, muscle.domain.line_mesh, muscle.layout
        units = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
        lines, layers = np.divmod(muscle.domain.nodes[layout.nodes], line_mesh.layers)
        fibres, fibre_of_entry = np.unique(units * len(line_mesh.lines) + lines, return_inverse=True)
        fibre_units, fibre_lines = np.divmod(fibres, len(line_mesh.lines))
        junctions = muscle.pool.junctions[fibre_units, fibre_lines][:, None]
        arcs = line_mesh.arc_lengths[fibre_lines]
        places = junctions + _STATIONS * np.where(_STATIONS < 0, junctions, arcs[:, -1:] - junctions)
        station_layers = np.stack(
            [np.abs(arcs - place[:, None]).argmin(axis=1) for place in places.T], axis=1
        )

        self._entries, self._stations = np.nonzero(station_layers[fibre_of_entry] == layers[:, None])
        self._units, self._lines = units[self._entries], lines[self._entries]
        self._distances = np.abs(
            line_mesh.arc_lengths[self._lines, layers[self._entries]]
            - muscle.pool.junctions[self._units, self._lines]
        )
        self._threshold = muscle.model.resting_voltage + _ABOVE_REST
        self._last = start, muscle.membranes.voltage[self._entries]
        self._pending: list[tuple[float, Floats]] = []
        self._arrivals: dict[int, list[float]] = defaultdict(list)

    def sample(self, t: float) -> None:
        self._pending.append((t, self._muscle.membranes.voltage[self._entries]))

    def commit(self) -> None:
        for t, now in self._pending:
            earlier, before = self._last
            for i in np.flatnonzero((before < self._threshold) & (now >= self._threshold)).tolist():
                if self._arrivals[i] and t < self._arrivals[i][-1] + _REFRACTORY:
                    continue
                self._arrivals[i].append(
                    t - (t - earlier) * (now[i] - self._threshold) / (now[i] - before[i])
                )
            self._last = t, now
        self.discard()

    def discard(self) -> None:
        self._pending.clear()

    def state(self) -> State:
        """Collective."""
        places = self._places()
        rows = [(*places[i], time) for i, times in self._arrivals.items() for time in times]
        return {"arrivals": np.array(self._muscle.domain.comm.allreduce(rows))}

    def restore(self, state: State) -> None:
        index = {place: i for i, place in enumerate(self._places())}
        for *place, time in state["arrivals"].tolist():
            if tuple(place) in index:
                self._arrivals[index[tuple(place)]].append(time)

    def _places(self) -> list[tuple[int, ...]]:
        return list(zip(self._units.tolist(), self._lines.tolist(), self._stations.tolist(), strict=True))

    def unit_summaries(self) -> list[dict]:
        """For each unit: its firings, its velocity in m/s towards the start and the end on its central fibre,
        its first ephaptic excitation, and whether its first action potential was lost. Collective."""
        muscle, by_unit = self._muscle, defaultdict(list)
        weights = muscle.layout.factors[self._entries].round(12)
        ranks = zip((-weights).tolist(), self._lines.tolist(), strict=True)
        arrivals = (self._arrivals.get(i, []) for i in range(len(self._entries)))
        local = list(
            zip(
                self._units.tolist(),
                ranks,
                self._stations.tolist(),
                self._distances.tolist(),
                arrivals,
                strict=True,
            )
        )
        for part in muscle.domain.comm.allgather(local):
            for unit, *station in part:
                by_unit[unit].append(station)
        applied = muscle.stimulus.applied
        return [
            self._unit_summary(by_unit[unit], applied[(muscle.stimulus.units == unit) & ~np.isnan(applied)])
            for unit in range(len(muscle.pool))
        ]

    def _unit_summary(self, stations: list, firings: Floats) -> dict:
        ephaptic = [
            arrival
            for *_, arrivals in stations
            for count, arrival in enumerate(arrivals)
            if count >= len(firings) or arrival < firings[count]
        ]
        _, central_line = min((rank for rank, *_ in stations), default=(0, None))  # a lost unit has no fibres
        central = {
            index: (distance, times) for (_, line), index, distance, times in stations if line == central_line
        }

        def velocity(near: int, far: int) -> float | None:
            (start, left), (stop, reached) = (central.get(index, (0.0, [])) for index in (near, far))
            return (
                float(10 * (stop - start) / (reached[0] - left[0]))
                if left and reached and reached[0] > left[0]
                else None
            )

        elapsed = self._last[0] - firings[0] if len(firings) else 0.0
        return {
            "firings": len(firings),
            "velocity_m_per_s": [velocity(2, 1), velocity(3, 4)],
            EPHAPTIC: float(min(ephaptic)) if ephaptic else None,
            "lost": any(
                not times and elapsed > 1 + distance / _SLOWEST for distance, times in central.values()
            ),
        }
