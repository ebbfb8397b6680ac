"""The skin of a layered mesh as a rectangle of nodes, on which a plain grid follows the mesh's own lines."""

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.electrodes.skin import disc_rule
from participants.common.errors import SettingError
from participants.common.settings.sections.output import USUAL_SPACING, ElectrodeSettings

_RINGS, _SPOKES = 8, 32
"""The Gauss rule on a disc."""


class Sheet:
    """A place on it is (across, along) in steps of its (around, layers) `nodes`."""

    def __init__(self, points: Floats, nodes: Indices, displacement: Floats | None = None) -> None:
        """`points` and `displacement` are those of all nodes of the anatomy."""
        self._nodes, self._node_count = nodes, len(points)
        self._has_moved = displacement is not None
        self.points = points[nodes] + (0 if displacement is None else displacement[nodes])
        self.last = np.array(nodes.shape) - 1

    def weights(self, places: Floats) -> sparse.csr_array:
        """(places, nodes) bilinear interpolation."""
        nodes, weights = self._corners(places)
        rows = np.repeat(np.arange(len(places)), 4)
        flat = self._nodes[nodes].ravel()
        return sparse.csr_array((weights.ravel(), (rows, flat)), shape=(len(places), self._node_count))

    def position(self, places: Floats) -> Floats:
        nodes, weights = self._corners(places)
        return np.einsum("pc,pcx->px", weights, self.points[nodes])

    def arcs(self, axis: int, other: float) -> Floats:
        """The distance of each node along one axis from the skin's edge, at a place on the other axis."""
        places = np.full((self.last[axis] + 1, 2), other)
        places[:, axis] = np.arange(len(places))
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.position(places), axis=0), axis=1)))

    def tangents(self, place: Floats) -> Floats:
        """(2, 3) the change of position with each coordinate."""
        after, before = (np.clip(place + side * np.eye(2) * 1e-3, 0, self.last) for side in (1, -1))
        return (self.position(after) - self.position(before)) / np.diag(after - before)[:, None]

    def disc(self, place: Floats, radius: float) -> sparse.csr_array:
        """(1, nodes) the mean over a disc about a place."""
        if radius == 0:
            return self.weights(place[None])
        offsets, weights = disc_rule(radius, _RINGS, _SPOKES)
        _, to_lengths = np.linalg.qr(self.tangents(place).T)
        places = place + np.linalg.solve(to_lengths, offsets.T).T
        if self._has_moved:  # the muscle's end may have passed under the electrode
            places = np.clip(places, 0, self.last)
        if (places < 0).any() or (places > self.last).any():
            raise SettingError(
                "electrodes.diameter",
                f"the electrode at {format_point(self.position(place[None])[0])} cm reaches over the skin's "
                "edge.\nMake it smaller, or move it inward.",
            )
        return sparse.csr_array(weights[None]) @ self.weights(places)

    def grid(self, settings: ElectrodeSettings) -> Floats:
        """(electrodes, 2) places, row after row."""
        along = _spread(settings, 0, [self.arcs(1, settings.centre[1] * self.last[0])])[0]
        across = _spread(settings, 1, [self.arcs(0, place) for place in along])
        return np.stack(np.broadcast_arrays(across, along[:, None]), axis=-1).reshape(-1, 2)

    def places(self, points: Floats) -> Floats:
        """The places that are nearest to (n, 3) points."""
        return np.array([self._nearest(point) for point in points])

    def _nearest(self, point: Floats) -> Floats:
        distances = np.linalg.norm(self.points - point, axis=-1)
        place = best = np.array(np.unravel_index(distances.argmin(), distances.shape), dtype=float)
        least = distances.min()
        for _ in range(20):
            offset = point - self.position(place[None])[0]
            if np.linalg.norm(offset) < least:
                best, least = place, np.linalg.norm(offset)
            before = place
            place = np.clip(place + np.linalg.lstsq(self.tangents(place).T, offset)[0], 0, self.last)
            if np.abs(place - before).max() < 1e-10:
                break
        return best

    def _corners(self, places: Floats) -> tuple[tuple[np.ndarray, np.ndarray], Floats]:
        first = np.minimum(places.astype(int), self.last - 1)
        u, v = (places - first).T
        nodes = first[:, :1] + [0, 1, 0, 1], first[:, 1:] + [0, 0, 1, 1]
        return nodes, np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=1)


def _spread(settings: ElectrodeSettings, direction: int, arcs: list[Floats]) -> Floats:
    """Evenly spaced places on each of some curves, along (0) or across (1) the muscle."""
    count, shift = (settings.rows, settings.columns)[direction], settings.shift[direction]
    centre, shortest = settings.centre[direction], min(arc[-1] for arc in arcs)
    room = 2 * min(centre, 1 - centre) * shortest
    spacing = settings.spacings[direction] or min(USUAL_SPACING, room / count)
    left = 2 * min(centre * shortest + shift, (1 - centre) * shortest - shift)
    if (count - 1) * spacing > left + 1e-9 * room or (count > 1 and spacing == 0):
        raise SettingError(
            "electrodes.shift" if shift and (count - 1) * spacing <= room else "electrodes.spacing",
            f"{count} electrodes {('along', 'across')[direction]} the muscle span "
            f"{(count - 1) * spacing:.3g} cm, but the skin leaves {max(left, 0):.3g} cm about the grid's "
            "centre.\n"
            "Use fewer electrodes or a smaller spacing, or move the grid.",
        )
    offsets = shift + spacing * (np.arange(count) - (count - 1) / 2)
    return np.array([np.interp(centre * arc[-1] + offsets, arc, np.arange(len(arc))) for arc in arcs])
