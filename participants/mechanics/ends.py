"""Boundary conditions at the muscle's two ends."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.errors import InputError

_OBLIQUE = np.array([1.0, 0.7548776662466927, 0.5698402909980532])
"""Breaks ties between nodes of a symmetric end in the same way on any number of ranks."""


@dataclass(frozen=True, eq=False)
class Supports:
    """What a limb or a tendon adds to the facets of its ends."""

    centres: Floats
    """(2, 3) of the ends, which the facets may only cover."""
    area: float
    """The cross-section in cm2."""
    bones: tuple[Floats, Floats, Floats] | None = None
    """(n, 3) places of nodes: those that are held, those that move with the far end, and those that are held
    only across the line of action, because the muscle slides over them."""
    holds_start: bool = True


class Ends:
    """Displacements are solved for in `frame`, whose third axis runs from the start's centre to the end's.

    Holding an end along the muscle is then a condition on one component. Construction is collective.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        facets: tuple[Indices, Indices],
        sliding: bool,
        supports: Supports | None = None,
    ) -> None:
        """`space` is the displacement's; `facets` are local indices of the start's and the end's facets."""
        mesh = space.mesh
        mesh.topology.create_connectivity(2, 3)
        sides = [np.unique(np.asarray(side, dtype=np.int32)) for side in facets]
        (start_area, start), (end_area, end) = (_area_and_centre(mesh, side) for side in sides)
        self.area = supports.area if supports else (start_area + end_area) / 2
        """In cm2."""
        start, end = supports.centres if supports else (start, end)
        length = np.linalg.norm(end - start)
        if length < 1e-6 * np.sqrt(self.area):
            raise InputError("The muscle's two ends have the same centre.\nGive the facets of opposite ends.")
        axis = (end - start) / length
        self.distance = float(length)
        """Between the centres at rest, in cm."""

        start_nodes, end_nodes = (fem.locate_dofs_topological(space, 2, side) for side in sides)
        holds_start = not supports or supports.holds_start
        pinned, middle = (start_nodes, start) if holds_start else (end_nodes, end)
        points = space.tabulate_dof_coordinates()[pinned]
        candidates = np.concatenate(mesh.comm.allgather(points))
        pivot = candidates[np.linalg.norm(candidates - middle - 1e-6 * length * _OBLIQUE, axis=1).argmin()]
        arms = candidates - pivot - np.outer((candidates - pivot) @ axis, axis)
        outermost = (np.linalg.norm(arms, axis=1) + 1e-6 * arms @ _OBLIQUE).argmax()
        across = arms[outermost] / np.linalg.norm(arms[outermost])
        self.frame: Floats = np.array([across, np.cross(axis, across), axis])
        """(3, 3) with the axes as rows."""

        def node_at(point: Floats) -> Indices:
            return pinned[np.linalg.norm(points - point, axis=1) < 1e-9 * length]

        nodes = np.union1d(pinned, end_nodes)
        if sliding:
            # Three more conditions stop the drift and the spin about the axis. They carry no force.
            centre, rim = node_at(pivot), node_at(candidates[outermost])
            held = [3 * nodes + 2, 3 * centre, 3 * centre + 1, 3 * rim + 1]
        else:
            held = [3 * nodes, 3 * nodes + 1, 3 * nodes + 2]
        self.nodes: tuple[Indices, Indices] = start_nodes, end_nodes
        """The local ones of the start and of the end, ghosts included."""
        if supports and supports.bones:
            still, moved, guiding = (
                np.setdiff1d(_nodes_at(space, places), nodes) for places in supports.bones
            )
            bones, end_nodes = np.concatenate([still, moved, guiding]), np.append(end_nodes, moved)
            held += [3 * bones, 3 * bones + 1, 3 * still + 2, 3 * moved + 2]
        self.held: Indices = np.unique(np.concatenate(held))
        """The local entries of a displacement that are not free, ghosts included."""
        self.pulled: Indices = 3 * end_nodes[end_nodes < space.dofmap.index_map.size_local] + 2
        """The owned entries that move with the far end. Their reactions add up to the tendon force."""


def facets_at(mesh: dolfinx.mesh.Mesh, middles: Floats) -> np.ndarray:
    """The local facets that have these (n, 3) middles. Collective."""
    mesh.topology.create_connectivity(2, 3)
    numbers = mesh.topology.index_map(2)
    facets = np.arange(numbers.size_local + numbers.num_ghosts, dtype=np.int32)
    return facets[KDTree(middles).query(dolfinx.mesh.compute_midpoints(mesh, 2, facets))[0] < 1e-6]


def _nodes_at(space: fem.FunctionSpace, places: Floats) -> Indices:
    return np.flatnonzero(KDTree(places).query(space.tabulate_dof_coordinates())[0] < 1e-6)


def _area_and_centre(mesh: dolfinx.mesh.Mesh, facets: NDArray[np.int32]) -> tuple[float, Floats]:
    owned = facets[facets < mesh.topology.index_map(2).size_local]
    moments = np.zeros(4)
    if len(owned):
        corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 2, owned)]
        if mesh.topology.cell_name() == "hexahedron":
            # Both ways of halving a quadrilateral, so that the order of its corners does not matter.
            triangles = corners[:, [[0, 1, 3], [0, 3, 2], [0, 1, 2], [1, 3, 2]]].reshape(-1, 3, 3)
            weight = 0.25
        else:
            triangles, weight = corners[:, :3], 0.5
        a, b, c = triangles.transpose(1, 0, 2)
        areas = weight * np.linalg.norm(np.cross(b - a, c - a), axis=1)
        moments = np.append(areas.sum(), areas @ (a + b + c) / 3)
    moments = mesh.comm.allreduce(moments)
    if moments[0] == 0:
        raise InputError("An end of the muscle has no facets.\nGive the boundary facets of both ends.")
    return float(moments[0]), moments[1:] / moments[0]
