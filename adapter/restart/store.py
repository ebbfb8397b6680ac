"""Restart store: saves one participant's state, and restores it."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from adapter.arrays import Floats, State
from adapter.config.model import Configuration, Saving
from adapter.errors import ConfigurationError, CouplingError
from adapter.files import cut_back, sync
from adapter.restart.archive import read_state, write_state
from adapter.restart.matching import match_points
from adapter.restart.saves import Saves
from adapter.restart.schedule import WallClockSchedule, common_period

_log = logging.getLogger(__name__)


class Stateful(Protocol):
    def state(self) -> State:
        """Called on all ranks. Rank 0's is saved."""
        ...

    def restore(self, state: State) -> None: ...


@dataclass(frozen=True)
class RestartPolicy:
    """Where and when all participants of a run save. For the `period`, see `common_period`."""

    saves: Saves
    saving: Saving
    end: float
    period: float | None = None
    fixed_settings: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, config: Configuration, folder: Path, saving: Saving) -> "RestartPolicy":
        period, saves = common_period(config), Saves(folder, list(config.participants))
        if period == math.inf and saving.interval != 0 and (saving.line or saving.interval):
            raise config.error(
                saving.line or config.schemes[0].line,
                "the run cannot be saved, because its schemes' windows need never end together.",
                "Give every scheme a fixed window size.",
            )
        return cls(
            saves, saving, min(scheme.end_time for scheme in config.schemes), period, config.fixed_settings
        )


class RestartStore:
    """Hand it a solver's state once, and call `save_if_due` after each window. All methods are collective.

    If `start` is above 0, the run continues from that time, and whatever is handed in is restored at once.
    """

    def __init__(self, name: str, comm: Any, policy: RestartPolicy, start: float = 0.0) -> None:
        self.start, self.folder = start, policy.saves.folder
        self._name, self._comm, self._policy, self._saves = name, comm, policy, policy.saves
        self._arrays: dict[str, tuple[np.ndarray, Floats | None]] = {}
        self._objects: dict[str, Any] = {}
        self._outputs: dict[str, Path] = {}
        self._schedule = WallClockSchedule(self.folder / f".plan-from-{start:.12g}")
        self._parts: dict[int, State] = {}
        self._passed = start
        self.seconds = 0.0
        """The wall time that saving has taken."""
        if start:
            self._saves.check(start, name, policy.fixed_settings)
            self._saved_ranks = self._saves.manifest(start, name)["ranks"]
            _log.info("%s restarts at t = %g.", name, start)

    def withdraw_later_saves(self) -> None:
        """Call it once no other copy of this participant can be running."""
        if self._comm.rank == 0 and (self.start or self.is_enabled):
            self._saves.withdraw_after(self.start, self._name)

    @property
    def is_enabled(self) -> bool:
        return self._policy.saving.interval != 0 and self._policy.period != math.inf

    @property
    def was_offered(self) -> bool:
        """Whether the solver has called `save_if_due`."""
        return self._passed > self.start

    def keep(
        self, name: str, array: np.ndarray, points: Floats | None = None, *, optional: bool = False
    ) -> None:
        """Save and restore an array in place. With a point (n, d) for each row, the ranks may change. One
        that is `optional` stays as it is where the save lacks it."""
        if name in self._arrays:
            raise CouplingError(f'{self._name} keeps "{name}" twice.\nGive each array its own name.')
        self._arrays[name] = array, points
        if self.start and not (optional and name not in self._part(0)["arrays"]):
            values = self._saved_values(name, points)
            if values.shape != array.shape:
                raise self._refusal(f'"{name}" has the shape {array.shape}, and had {values.shape}')
            array[...] = values

    def keep_object(self, name: str, item: Stateful) -> None:
        """Save and restore something that is the same on all ranks."""
        if saved := self.saved(name):
            item.restore(saved)
        self.keep_state(name, item)

    def keep_state(self, name: str, item: Any) -> None:
        """Save the `state()` of something that was built from `saved(name)`."""
        self._objects[name] = item

    def saved(self, name: str) -> State | None:
        return self._part(0)["objects"].get(name) if self.start else None

    def output(self, path: Path) -> Path:
        """On rank 0 alone: a file that only grows. It is cut back to the start, so open it to append."""
        key = f"{path.parent.name}/{path.name}" if path.parent != self.folder.parent else path.name
        self._outputs[key] = path
        cut_back(path, self._part(0)["outputs"].get(key, 0) if self.start else 0)
        return path

    def save_if_due(self, t: float) -> None:
        """Call it after a window, once the state is final and its results are written."""
        before, policy = self._passed, self._policy
        if policy.period and not math.isinf(policy.period):
            count = round(t / policy.period)
            t = count * policy.period if abs(t / policy.period - count) < 1e-6 else before
        t = float(f"{t:.12g}")
        if not before < t <= policy.end * (1 + 1e-9):
            return
        self._passed = t
        self._parts.clear()
        is_last = t >= policy.end * (1 - 1e-9)
        try:
            if self.is_enabled and (is_last or self._is_due(before, t)):
                self._save(t, is_last)
        except OSError as error:
            raise CouplingError(
                f"{self.folder}: the run cannot be saved at t = {t:g} ({error.strerror}).\n"
                "Free some space and restart, or set the restart's interval to 0."
            ) from None

    def _is_due(self, before: float, t: float) -> bool:
        if interval := self._policy.saving.interval:
            return math.floor(t / interval + 1e-7) > math.floor(before / interval + 1e-7)
        if not self._schedule.next_chance():
            return False
        decision = self._comm.bcast(self._schedule.decide() if self._comm.rank == 0 else None)
        self._schedule.follow(*decision)
        return bool(decision[0])

    def _save(self, t: float, is_last: bool) -> None:
        began, rank = time.perf_counter(), self._comm.rank
        objects = {name: item.state() for name, item in self._objects.items()}
        part: State = {"arrays": {k: {"values": v, "points": p} for k, (v, p) in self._arrays.items()}}
        if rank == 0:
            outputs = {key: path for key, path in self._outputs.items() if path.exists()}
            for path in outputs.values():
                sync(path)
            part |= {
                "objects": objects,
                "outputs": {key: path.stat().st_size for key, path in outputs.items()},
            }
        self._saves.at(t).mkdir(parents=True, exist_ok=True)
        write_state(self._saves.part(t, self._name, rank), part)
        self._comm.Barrier()
        seconds = time.perf_counter() - began
        if rank == 0:
            manifest = {
                "ranks": self._comm.size,
                "seconds": seconds,
                "essentials": dict(self._policy.fixed_settings),
            }
            self._saves.commit(t, self._name, manifest)
            self._schedule.cost = max(seconds, self._saves.cost())
            if t in self._saves.complete_times():
                self._schedule.forget()
                # A run that is killed after its last save needs an earlier one to finish its results.
                if self._policy.saving.keep == "last" and not is_last:
                    self._saves.drop_before(t)
        self.seconds += time.perf_counter() - began

    def _part(self, rank: int) -> State:
        if rank not in self._parts:
            self._parts[rank] = read_state(self._saves.part(self.start, self._name, rank))
        return self._parts[rank]

    def _saved_array(self, name: str, rank: int) -> State:
        if name not in self._part(rank)["arrays"]:
            raise self._refusal(f'"{name}" was not saved')
        return dict(self._part(rank)["arrays"][name])

    def _saved_values(self, name: str, points: Floats | None) -> np.ndarray:
        same_ranks = self._saved_ranks == self._comm.size
        own = self._saved_array(name, self._comm.rank if same_ranks else 0)
        if points is None or own["points"] is None:
            if not same_ranks:
                raise self._refusal(
                    f'it has {self._comm.size} ranks, and "{name}" was saved on {self._saved_ranks}'
                )
            return np.asarray(own["values"])
        if same_ranks and np.array_equal(own["points"], points):
            return np.asarray(own["values"])
        parts = [self._saved_array(name, rank) for rank in range(self._saved_ranks)]
        saved, values = (np.concatenate([part[key] for part in parts]) for key in ("points", "values"))
        total = len(points) if self._saved_ranks == self._comm.size == 1 else None
        return values[match_points(saved, points, f'the mesh of {self._name}\'s "{name}"', total)]

    def _refusal(self, cause: str) -> ConfigurationError:
        return ConfigurationError(
            f"{self._saves.at(self.start)}: {self._name} cannot restart: {cause}.\n"
            "Restart it as it was saved, or start a new run."
        )
