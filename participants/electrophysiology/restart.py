"""The state of the electrophysiology that a restart saves."""

import numpy as np

from adapter.arrays import State
from adapter.restart.store import RestartStore
from participants.electrophysiology.multidomain.model import Multidomain


def keep_muscle(restart: RestartStore, muscle: Multidomain) -> None:
    """The firing times are drawn anew from their seeds, so only their progress is saved. Collective."""
    layout, nodes = muscle.layout, muscle.conductor.node_points
    units = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
    entries = np.column_stack((muscle.domain.node_points[layout.nodes], units)).astype(float)
    membranes, change, _, potential, trend, defect = muscle.state
    restart.keep("membranes", membranes.T, entries)
    restart.keep("voltage change", change, entries)
    restart.keep("potential", potential[: len(nodes)], nodes)
    restart.keep("potential change", trend[: len(nodes)], nodes)
    if muscle.likeness:
        added = muscle.likeness.added_points
        for name, array, points in (
            ("defect", defect.T, nodes),
            ("likeness's potential", potential[len(nodes) :], added),
            ("likeness's potential change", trend[len(nodes) :], added),
        ):
            restart.keep(name, array, points, optional=True)
    restart.keep_object("muscle", _Progress(muscle))


class _Progress:
    def __init__(self, muscle: Multidomain) -> None:
        self._muscle, self._applied = muscle, muscle.stimulus.applied

    def state(self) -> State:
        return {"dt": self._muscle.dt, "firings": self._applied[np.isfinite(self._applied)]}

    def restore(self, state: State) -> None:
        self._applied[: len(state["firings"])] = state["firings"]
        if state["dt"] != self._muscle.dt:
            self._muscle.set_step(state["dt"])
