"""The conduction matrix of elements whose degree differs from cell to cell, which DOLFINx does not have.

On a straight tetrahedron it is a sum over the six edges: a matrix that is the same in all cells, times the
conductance that linear elements give that edge.
"""

from functools import cache
from itertools import combinations

import basix
import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.lagrange import Elements, LagrangeSpace
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

_EDGES = np.array(list(combinations(range(4), 2)))
_AT_ONCE = 16_000_000
"""Entries of cells' matrices."""


def edge_conductances(mesh: TetrahedralMesh, sigma: Floats) -> Floats:
    """(cells, 6) in mS, for (cells, 3, 3) conductivities."""
    first, second = _EDGES.T
    return -mesh.sizes[:, None] * (mesh.gradients @ sigma @ mesh.gradients.mT)[:, first, second]


def conduction_matrix(space: Elements, conductances: Floats) -> sparse.csr_array:
    terms = []
    for part in space.parts:
        nodes, reference, values = part.space.nodes, _of_edges(part.space.degree), part.values
        is_free = (np.diff(values.indptr) == 1)[nodes].all(axis=1)
        own = conductances[part.cells]
        terms.append(
            _summed(values.indices[values.indptr[nodes[is_free]]], own[is_free], reference, space.size)
        )
        if not is_free.all():
            terms.append(
                sparse.csr_array(values.T)
                @ _summed(nodes[~is_free], own[~is_free], reference, part.space.size)
                @ values
            )
    terms.sort(key=lambda term: term.nnz)
    return sparse.csr_array(sum(terms[1:], terms[0]))


def _summed(nodes: Indices, conductances: Floats, reference: Floats, size: int) -> sparse.csr_array:
    """The sum of the cells' matrices, as the product of their stacked rows with a gathering matrix."""
    cells, count = nodes.shape
    if cells * count**2 > _AT_ONCE:
        halves = [
            _summed(nodes[half], conductances[half], reference, size)
            for half in (slice(cells // 2), slice(cells // 2, None))
        ]
        return halves[0] + halves[1]
    nodes, starts = nodes.astype(np.int32), np.arange(nodes.size + 1, dtype=np.int32)
    columns = np.repeat(nodes, count, axis=0).ravel()
    rows = sparse.csr_array(((conductances @ reference).ravel(), columns, count * starts), (nodes.size, size))
    gather = sparse.csc_array((np.ones(nodes.size), nodes.ravel(), starts), (size, nodes.size))
    return sparse.csr_array(gather) @ rows


@cache
def _of_edges(degree: int) -> Floats:
    """(6, nodes a cell squared) the mean over a cell of the products of the shape functions' slopes along an
    edge."""
    corners = basix.geometry(basix.CellType.tetrahedron)
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType.tetrahedron, degree, basix.LagrangeVariant.equispaced
    )
    counts = LagrangeSpace(TetrahedralMesh(np.asarray(corners), np.arange(4)[None]), degree).counts
    order = (counts[:, None, 1:] == np.rint(degree * element.points)).all(axis=2).argmax(axis=1)
    points, weights = basix.make_quadrature(basix.CellType.tetrahedron, 2 * degree - 2)
    gradients = np.asarray(element.tabulate(1, np.asarray(points)))[1:, :, order, 0]
    slopes = np.tensordot(np.diff(np.asarray(corners)[_EDGES], axis=1)[:, 0], gradients, 1)
    return np.einsum("q,eqa,eqb->eab", 6 * np.asarray(weights), slopes, slopes).reshape(6, -1)
