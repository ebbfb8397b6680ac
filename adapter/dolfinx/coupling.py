"""A DOLFINx solver as a participant: its meshes, its checkpoints and its time loop."""

import math
import os
from types import TracebackType
from typing import Any, Self

from mpi4py import MPI

from dolfinx import fem
from numpy.typing import ArrayLike

from adapter.backend import Backend
from adapter.dolfinx.checkpoint import Checkpoint, points_of, values_of
from adapter.dolfinx.clock import Clock, Step
from adapter.dolfinx.meshes.coupling_mesh import CouplingMesh
from adapter.dolfinx.meshes.nodes import Nodes
from adapter.dolfinx.meshes.selection import Marker, Tags, select
from adapter.dolfinx.timing import Timer
from adapter.engine.solo import StandIn
from adapter.errors import CouplingError
from adapter.participant_context import ParticipantContext
from adapter.restart.store import RestartStore


class Adapter:
    """Use it in a `with` block. Every rank of `comm` makes the same calls in the same order.

    `backend` is "embedded", "precice" or "auto"; by default $MYOCOUPLE_BACKEND, or else "auto". `timeout`
    limits the seconds of each wait for a partner. `restart` is True to continue from the latest save, or the
    time of one.
    """

    def __init__(
        self,
        name: str,
        configuration: str | os.PathLike[str],
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        backend: str | Backend | StandIn | None = None,
        *,
        timeout: float | None = None,
        restart: bool | float | RestartStore = False,
    ) -> None:
        self.name, self._comm = name, comm
        self.context = ParticipantContext(name, configuration, comm, backend, timeout, restart)
        self.backend = self.context.backend.name
        """Either "embedded" or "precice"."""
        self._participant = self.context.participant
        self._clock, self._checkpoint = Clock(), Checkpoint()
        self._waiting, self._mapping = Timer(), Timer()
        self._meshes: set[str] = set()
        self._kept: dict[int, Any] = {}
        self.context.restart.keep_object("clock", self._clock)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.context.__exit__(kind, error, trace)

    def add_mesh(
        self,
        name: str,
        space: fem.FunctionSpace,
        *,
        facets: ArrayLike | None = None,
        cells: ArrayLike | None = None,
        tags: Tags | None = None,
        marker: Marker | None = None,
    ) -> CouplingMesh:
        """Define a provided mesh as the nodes of `space` on a part of its mesh, by default all of it.

        The part is one of: local indices of `facets` or `cells`; `tags`, as (meshtags, value or values);
        the boundary facets at whose vertices `marker(x)` holds, for x of shape (3, vertices).
        """
        if name in self._meshes:
            raise CouplingError(
                f'Mesh "{name}" is added twice.\nAdd it once, with all of its facets or cells.'
            )
        if space.mesh.comm.Compare(self._comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise CouplingError(
                f'Mesh "{name}" lives on other ranks than {self.name}.\n'
                "Give the Adapter the communicator of the DOLFINx mesh."
            )
        declared, actual = self._participant.get_mesh_dimensions(name), space.mesh.geometry.dim
        if declared != actual:
            raise CouplingError(
                f'Mesh "{name}" has {declared} dimensions in the configuration, but {actual} in DOLFINx.\n'
                "Make the dimensions of its <mesh> tag and the mesh's coordinates agree."
            )
        selection = select(name, space.mesh, facets=facets, cells=cells, tags=tags, marker=marker)
        mesh = CouplingMesh(
            self._participant, name, Nodes(name, space, selection), self._clock, self._mapping
        )
        self._meshes.add(name)
        return mesh

    def checkpoint(self, *state: Any) -> None:
        """Add Functions, Constants, vectors or NumPy arrays to what a repeated window restores in place."""
        self._checkpoint.add(state)

    def keep(self, *state: Any) -> None:
        """Add what `checkpoint` takes to the saves for a restart. After one, this restores them."""
        for item in state:
            if id(item) not in self._kept:
                self._kept[id(item)] = item
                values = values_of(item).reshape(-1) if isinstance(item, fem.Constant) else values_of(item)
                self.context.restart.keep(f"state {len(self._kept)}", values, points_of(item))

    def save_if_due(self) -> None:
        """Call it after each complete window, once its results are written."""
        self.context.restart.save_if_due(self.time)

    def requires_initial_data(self) -> bool:
        """Whether the data must be written once before `initialize`."""
        return bool(self._participant.requires_initial_data())

    def initialize(self) -> None:
        """Connect to the partners, after all meshes are added."""
        with self._waiting:
            self._participant.initialize()

    @property
    def ongoing(self) -> bool:
        return bool(self._participant.is_coupling_ongoing())

    def begin_step(self, dt: float | None = None) -> Step:
        """Start a step, and save the checkpoint if the scheme asks for that.

        What is left of the window is divided into equal steps no longer than `dt`; by default it is one step.
        """
        if self._clock.step is not None or not self.ongoing:
            raise CouplingError(
                f"{self.name} calls begin_step() twice in a step, or after the coupling has ended.\n"
                "Loop while coupling.ongoing, and end each step with advance()."
            )
        if dt is not None and not 0 < dt < math.inf:
            raise CouplingError(
                f"{self.name} asks for a step of {dt}.\nPass a positive length, or None for a whole window."
            )
        if self._participant.requires_writing_checkpoint():
            self._checkpoint.save()
            self._clock.save()
        return self._clock.begin(
            self._participant.get_max_time_step_size(), None if dt is None else float(dt)
        )

    def advance(self) -> None:
        """End the step. If the window must be repeated, the checkpoint and the time are restored."""
        if self._clock.step is None:
            raise CouplingError(f"{self.name} calls advance() outside a step.\nCall begin_step() first.")
        with self._waiting:
            self._participant.advance(self._clock.length)
        self._clock.finish()
        if self._participant.requires_reading_checkpoint():
            self._checkpoint.restore()
            self._clock.repeat_window()
        elif self.window_complete:
            self._clock.accept_window()

    @property
    def window_complete(self) -> bool:
        """Whether the last `advance` ended a window for good, so that its results can be stored."""
        return bool(self._participant.is_time_window_complete())

    @property
    def time(self) -> float:
        """The end of the last completed window."""
        return self._clock.accepted

    @property
    def iterations(self) -> list[int]:
        """The passes that each completed window took."""
        return self._clock.iterations

    @property
    def unconverged_windows(self) -> int:
        """How many windows were accepted unconverged. On preCICE, those that reached max-iterations."""
        return self.context.unconverged_windows(self.iterations)

    @property
    def seconds(self) -> dict[str, float]:
        """Wall time so far: "waiting" in `initialize` and `advance`, "mapping" in reading and writing."""
        return {"waiting": self._waiting.seconds, "mapping": self._mapping.seconds}
