"""Fibre directions between the places at which they are known, and from a field in a user's mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.files.mesh_file import MeshFile
from participants.common.errors import SettingError

_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class FibreDirections:
    """(n, 3) unit `vectors` at some `places`. Their signs do not matter."""

    places: Floats
    vectors: Floats

    def __call__(self, points: Floats, forward: Floats | None = None) -> Floats:
        """(n, 3) unit vectors, by Shepard's weights. They have a positive part along any `forward`."""
        distances, nearest = self._tree.query(points, range(1, min(_NEIGHBOURS, self._tree.n) + 1))
        reach = 1.000001 * distances[:, -1:] + 1e-12
        vectors = self.vectors[nearest]
        weights = (1 - distances / reach) ** 2 * np.where(np.vecdot(vectors, vectors[:, :1]) < 0, -1, 1)
        mean = np.einsum("pk,pkx->px", weights, vectors)
        if forward is not None:
            mean *= np.where(np.vecdot(mean, forward) < 0, -1, 1)[:, None]
        return unit(mean)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)


def unit(vectors: Floats) -> Floats:
    """Along the last axis. A zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def field_in_file(
    mesh: MeshFile, inside: np.ndarray, name: str, key: str = "muscle.fibres"
) -> FibreDirections:
    """A field at nodes or in cells. `inside` marks the file's points that belong to the muscle."""
    blocks = [block for block in mesh.blocks if block.dimension == 3]
    if name in mesh.vectors:
        places, vectors = mesh.points[inside], mesh.vectors[name][inside]
    elif blocks := [block for block in blocks if name in block.vectors]:
        chosen = np.concatenate([inside[block.cells].all(axis=1) for block in blocks])
        places = np.concatenate([mesh.points[block.cells].mean(axis=1) for block in blocks])[chosen]
        vectors = np.concatenate([block.vectors[name] for block in blocks])[chosen]
    else:
        present = dict.fromkeys(
            name for own in (mesh.vectors, *(b.vectors for b in mesh.blocks)) for name in own
        )
        names = ", ".join(f'"{name}"' for name in present)
        raise SettingError(
            key,
            f'{mesh.path.name} has no field of vectors "{name}".\n'
            + (
                f"Choose among {names}."
                if names
                else 'It has none, so use "potential-flow".'
                if key == "muscle.fibres"
                else "It has none, so remove the key."
            ),
        )
    lengths = np.linalg.norm(vectors, axis=1)
    usable = np.isfinite(lengths) & (lengths > 0)  # nodes shared with the fat often hold its zero
    if usable.mean() < 0.5:
        raise SettingError(
            key,
            f'"{name}" is zero or not a number in most of the muscle, as at '
            f"{format_point(places[~usable][0])} cm.\nGive it a direction everywhere in the muscle.",
        )
    return FibreDirections(places[usable], unit(vectors[usable]))
