"""The singular part of a needle's lead field, which no mesh could resolve, and the load of the remainder.

In an unbounded conductor a point gives 1 / (4 pi sqrt(s_r s_z) s), where s is the distance with its part
along the fibres shrunk by sqrt(s_r / s_z). The near field S is that, less the field of the same current
spread over a ball about the point, so it vanishes outside the ball. The remainder R solves

    a(R, v) = v(point) - a(S, v)

with the limb's own conductivities. If the ball is all one tissue, that load is just the mean over it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.electrodes.needles import Contact
from participants.common.anatomy.lagrange import Elements
from participants.common.anatomy.model import Conduction

_SMALLEST_BALL, _NODES_IN_BALL = 0.6, 3
"""Its radius across the fibres: in cm, and in distances between the mesh's nodes."""
_RAYS, _FEWEST_RAYS, _STEPS = 800, 24, 16
"""The load is integrated on rays from each point. It has its weight's share of the first number."""
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


@dataclass(frozen=True, eq=False)
class NearField:
    """Of a contact, whose points in a muscle each have a part in it. Elsewhere no fibre is near."""

    contact: Contact
    maps: Floats
    """(points in a muscle, 3, 3) turn a vector into one of the length s."""
    gains: Floats
    """Each one's field in mV for 1 uA, times s."""
    ball: float

    def __call__(self, points: Floats) -> Floats:
        """(...) in mV at (..., 3) points."""
        contact, flat = self.contact, points.reshape(-1, 3)
        values, sources = np.zeros(len(flat)), contact.points[contact.in_muscle]
        if not len(sources):
            return values.reshape(points.shape[:-1])
        reach = self.ball * np.linalg.norm(np.linalg.inv(self.maps), axis=2)
        low, high = (sources - reach).min(axis=0), (sources + reach).max(axis=0)
        near = np.flatnonzero(((low < flat) & (flat < high)).all(axis=1))
        columns, total = flat[near].T.copy(), np.zeros(len(near))
        parts = sources, self.maps, self.gains, contact.radii[contact.in_muscle]
        for source, mapping, gain, radius in zip(*parts, strict=True):
            offsets = mapping @ (columns - source[:, None])
            squares = (np.einsum("in,in->n", offsets, offsets) / self.ball**2).clip(
                (radius / self.ball) ** 2, 1
            )
            spread = (35 - squares * (35 - squares * (21 - 5 * squares))) / 16
            total += gain / self.ball * (1 / np.sqrt(squares) - spread)
        values[near] = total
        return values.reshape(points.shape[:-1])


def near_field(conduction: Conduction, contact: Contact) -> tuple[NearField, sparse.csr_array]:
    """With the (1, nodes) load of the remainder."""
    space, sources, weights = (
        conduction.space,
        *(x[contact.in_muscle] for x in (contact.points, contact.weights)),
    )
    load = contact.weights @ space.weights(contact.points)[0]
    cells = space.search.locate(sources)[0]
    sigma = conduction.tensors(cells)
    sizes, axes = np.linalg.eigh(sigma)
    maps = axes * np.sqrt(sizes[:, :1] / sizes)[:, None] @ axes.mT
    corners = space.mesh.points[space.mesh.cells[cells]]
    longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(initial=0)
    ball = max(_SMALLEST_BALL, _NODES_IN_BALL * float(longest) / space.degree)
    field = NearField(contact, maps, weights / (4 * np.pi * np.sqrt(sizes[:, 1] * sizes[:, 2])), ball)
    if len(sources):
        counts = np.maximum(np.rint(_RAYS * np.abs(weights) / 2).astype(int), _FEWEST_RAYS // 2)
        owners, rays = np.repeat(np.arange(len(sources)), 2 * counts), np.vstack([*map(_directions, counts)])
        rays = ball * np.einsum("nij,nj->ni", np.linalg.inv(maps)[owners], rays)
        drops = np.einsum("nij,nj->ni", np.linalg.inv(sigma)[owners], rays)
        load += _along_rays(conduction, sources[owners], rays, drops, (weights / counts / 2)[owners])
    return field, sparse.csr_array(load[None])


def _directions(pairs: int) -> Floats:
    """(2 pairs, 3) unit vectors that are spread evenly, and opposite in pairs."""
    heights, angles = (np.arange(pairs) + 0.5) / pairs, _GOLDEN_ANGLE * np.arange(pairs)
    radii = np.sqrt(1 - heights**2)
    half = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    return np.vstack([half, -half])


def _along_rays(
    conduction: Conduction, starts: Floats, rays: Floats, drops: Floats, currents: Floats
) -> Floats:
    """(nodes,) the load -a(S, v). The (n, 3) rays reach the ball's surface, and begin with the `currents`.

    A tissue's tensor turns a ray's `drops` into the direction of the current. Each step of a ray is a dipole
    along that, so where the tissue is uniform, the steps join up exactly.
    """
    space, shares = conduction.space, (np.arange(_STEPS) + 0.5) / _STEPS
    middles = (starts[:, None] + shares[:, None] * rays[:, None]).reshape(-1, 3)
    cells, is_inside = space.search.walk(middles)
    ray, step = np.divmod(np.flatnonzero(is_inside), _STEPS)
    middles, cells, u = middles[is_inside], cells[is_inside], shares[step]
    flows = np.einsum("nij,nj->ni", conduction.tensors(cells), drops[ray])
    strengths = np.linalg.norm(flows, axis=1) / np.linalg.norm(rays, axis=1)[ray]
    halves = flows / strengths[:, None] / (2 * _STEPS)
    left = currents[ray] * strengths * (1 - (35 * u**3 - 42 * u**5 + 15 * u**7) / 8)
    return left @ _shapes(space, middles + halves, cells) - left @ _shapes(space, middles - halves, cells)


def _shapes(space: Elements, points: Floats, beside: Indices) -> sparse.csr_array:
    """As `Elements.weights`, but faster for points that lie `beside` known cells."""
    cells = space.search.walk(points, beside)[0]
    barycentric = space.mesh.barycentric(cells, points).clip(0)
    return space.weights_in(cells, barycentric / barycentric.sum(axis=1, keepdims=True))
