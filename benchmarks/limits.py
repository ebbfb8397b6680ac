"""How near each phase of the muscle's step comes to one core's arithmetic peak and memory bandwidth."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from timeit import repeat, timeit

from mpi4py import MPI

import numpy as np
from scipy.linalg.blas import daxpy

from benchmarks.runs import Run
from benchmarks.validation.runs import THIGH
from participants.common.anatomy.choice import open_anatomy
from participants.common.numerics.linear.supernodal import SupernodalFactor
from participants.common.numerics.passive_tissue import passive_tissue
from participants.common.settings.case import load_case
from participants.common.settings.sections.membrane import MembraneSettings
from participants.electrophysiology.membrane import MembraneModel
from participants.electrophysiology.unit_potentials import conductor_of
from participants.fat_layer.lead_fields.multigrid import Multigrid
from participants.fat_layer.lead_fields.solve import levels_of

_OPERATIONS = {r"FMA\(": 2, r" [-+*/] ": 1, r"inline_exp\(": 23, r"rational_exprel\(": 10}
"""Floating-point operations, as functions.h has them."""
_CABLE_BYTES, _CABLE_OPERATIONS = 96, 20
"""For a membrane and step: the voltage, its change, a conductance and two factors, and the two updates."""
_VECTOR_PASSES = 25
"""The reads and writes of whole vectors in a cycle of multigrid.c."""


class Machine:
    """One core's limits, from OpenBLAS."""

    @cached_property
    def operations(self) -> float:
        """A second, in a product of matrices in double precision."""
        matrix = np.random.default_rng(0).random((1000, 1000))
        return 2e9 / _fastest(lambda: matrix @ matrix)

    @cached_property
    def bytes(self) -> float:
        """A second, in y += x on vectors that are far larger than the caches."""
        x, y = np.ones((2, 30_000_000))
        return 3 * x.nbytes / _fastest(lambda: daxpy(x, y))

    def shares(self, run: Run, steps: int, layers: int) -> Iterator[tuple[str, float, float]]:
        """Each phase with its share of the peak and of the bandwidth, for Hodgkin and Huxley's membrane."""
        muscle = run.muscle
        membranes, nodes, solver = muscle["membranes"] * steps, muscle["nodes"], muscle["solver"]
        model, lines = MembraneModel(MembraneSettings(model="hodgkin-huxley")), nodes / layers
        work = {
            "membrane": membranes * np.array([_kernel_operations(model.source), 16 * len(model.state_names)]),
            "compartments": membranes * np.array([_CABLE_OPERATIONS, _CABLE_BYTES]),
        }
        # Both make two passes: over the modes, or over half of each layer's inverse in single precision.
        moved = {"separable": 16 * lines**2 + 80 * nodes, "direct": 4 * lines * nodes}[solver["method"]]
        work["potential"] = solver["solves"] * np.array([4 * lines * nodes, moved])
        for phase, amounts in work.items():
            operations, moved = amounts / muscle["seconds"][phase]
            yield phase, operations / self.operations, moved / self.bytes

    def limb_shares(self) -> Iterator[tuple[str, float, float]]:
        """The same for the thigh's solvers. They are in single precision, whose peak is twice as high."""
        settings, comm = load_case(THIGH, ["coupling=false"]).settings, MPI.COMM_SELF
        matrix = passive_tissue(open_anatomy(settings), comm).matrix()
        matrix.shift(1e-3)
        factor, load = SupernodalFactor(matrix, "single"), np.ones(matrix.size[0])
        rate = factor.entries / _fastest(lambda: factor.solve(load))
        yield "potential", 4 * rate / (2 * self.operations), 8 * rate / self.bytes

        conductor = conductor_of(open_anatomy(settings, degree=None), settings)
        tissue, count = conductor.conduction, 32
        multigrid = Multigrid(levels := levels_of(tissue.space, tissue.sigma))
        loads = (conductor.electrodes.weights[:count].toarray() - conductor.reference)[:, levels.order].T
        seconds = timeit(lambda: multigrid.solve(loads), number=1) / multigrid.cycles
        # A cycle reads a triangle five times, the interpolation twice and the coarse factor's two once.
        entries = np.dot([3, 2, 2, 1, 1], [len(values) for values in levels.arrays[3:16:3]])
        moved = 8 * entries + _VECTOR_PASSES * 4 * loads.size
        yield "lead fields", entries * count / seconds / self.operations, moved / seconds / self.bytes


def _fastest(function: Callable[[], object]) -> float:
    return min(repeat(function, number=1, repeat=10))


def _kernel_operations(source: str) -> int:
    body = source[source.index("static int advance") :].split("\n}")[0]
    loops = re.sub(r"\[[^]]*\]", "", body[body.index("EACH_NODE") :])
    return sum(count * len(re.findall(pattern, loops)) for pattern, count in _OPERATIONS.items())
