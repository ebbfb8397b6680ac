"""UFL expressions as values at the nodes of a coupling mesh."""

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse
from ufl.algorithms.analysis import extract_type

from adapter.arrays import Floats
from adapter.dolfinx.nodes import Nodes
from adapter.errors import CouplingError

_MOST_KEPT = 32
"""Compiled expressions a mesh keeps. A loop that builds a new one in every step must not fill the memory."""


class Evaluator:
    """Evaluates on the selected facets or cells. Where several of them meet, as for a gradient that jumps
    between cells, the node takes their mean. All methods are collective."""

    def __init__(self, name: str, nodes: Nodes) -> None:
        self._name, self._nodes = name, nodes
        selection, index_map = nodes.selection, nodes.index_map
        entities = np.column_stack([selection.cells, selection.positions])
        self._entities = np.ascontiguousarray(
            entities if nodes.on_facets else selection.cells, dtype=np.int32
        )
        rows = nodes.of_entities.ravel()
        self._add_up = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))),
            shape=(index_map.size_local + index_map.num_ghosts, len(rows)),
        )
        self._sums: dict[int, la.Vector] = {}
        self._compiled: dict[ufl.core.expr.Expr, fem.Expression] = {}
        self._multiplicity = self._sum(np.ones((len(rows), 1)))

    def __call__(self, expression: ufl.core.expr.Expr, components: int) -> Floats:
        """(owned nodes, components)"""
        if expression not in self._compiled:
            if len(self._compiled) == _MOST_KEPT:
                del self._compiled[next(iter(self._compiled))]
            self._compiled[expression] = self._compile(expression)
        values = self._compiled[expression].eval(self._nodes.space.mesh, self._entities)
        return self._sum(values.reshape(-1, components)) / self._multiplicity

    def _sum(self, values: Floats) -> Floats:
        components = values.shape[1]
        if components not in self._sums:
            self._sums[components] = la.vector(self._nodes.index_map, components)
        sums = self._sums[components]
        sums.array[:] = (self._add_up @ values).ravel()
        sums.scatter_reverse(la.InsertMode.add)
        return sums.array.reshape(-1, components)[self._nodes.owned]

    def _compile(self, expression: ufl.core.expr.Expr) -> fem.Expression:
        nodes, mesh = self._nodes, self._nodes.space.mesh
        if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(expression)):
            problem = "lives on another DOLFINx mesh.\nInterpolate it onto the coupling mesh's space first."
        elif ufl.algorithms.extract_arguments(expression):
            problem = (
                "holds a test or trial function.\nAssemble the form and pass the vector to write_load()."
            )
        elif extract_type(expression, ufl.FacetNormal) and (
            not nodes.on_facets or nodes.selection.has_interior_facets
        ):
            problem = "holds a normal, which has a direction only on boundary facets.\nGive it as a vector."
        else:
            if nodes.on_facets:
                mesh.topology.create_entity_permutations()
            return fem.Expression(expression, nodes.reference_points, comm=mesh.comm)
        raise CouplingError(f'The expression written to mesh "{self._name}" {problem}')
