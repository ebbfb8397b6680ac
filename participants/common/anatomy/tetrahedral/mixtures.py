"""The shares of the tissues in cells that are too large to follow their surfaces.

Far from the electrodes a passive tendon or a small muscle needs no cells of its own. It keeps its volume and
its conduction as a share of the cells that it runs through.
"""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from adapter.arrays import Indices
from participants.common.anatomy.fibres.seeds import scattered
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.tetrahedral.mesher import level_of
from participants.common.anatomy.tetrahedral.sources.source import Source

_IN_SMALLEST, _MOST_SAMPLES = 2000, 1_000_000
"""The samples in the smallest tissue, and in all."""
_MISFIT = 0.02
"""The share by which a tissue's volume may be off in a mesh without mixed cells."""


def tissue_shares(
    mesh: TetrahedralMesh, tissues: Indices, source: Source, pure: Collection[str], layers: Collection[str]
) -> sparse.csr_array:
    """(cells, tissues) whose rows sum to 1. Some tissues stay `pure`; the `layers` have no volume of their
    own to keep."""
    names, cells = source.names, np.arange(len(tissues))
    volumes = dict(zip(names, np.bincount(tissues, mesh.sizes, len(names)), strict=True))
    given = {name: volume for name, volume in source.solids.volumes.items() if name not in (*pure, *layers)}
    owners, is_pure = tissues, np.isin(names, list(pure))
    if not is_pure[tissues].all() and any(
        abs(volumes[name] / volume - 1) > _MISFIT for name, volume in given.items()
    ):
        mixed = np.flatnonzero(~is_pure[tissues])
        part = mesh.part(mixed)
        samples = scattered(
            part, int(min(_MOST_SAMPLES, _IN_SMALLEST * part.sizes.sum() / max(min(given.values()), 1e-9)))
        )
        radii = np.linalg.norm(part.points[part.cells] - part.centres[:, None], axis=2).max(axis=1)
        found = tissues[mixed][samples.cells]
        for name, solid in source.solids.parts:
            if name not in pure:
                levels = level_of(solid, part.centres)
                inside, is_near = (levels < 0)[samples.cells], (np.abs(levels) < 1.5 * radii)[samples.cells]
                inside[is_near] = level_of(solid, samples.points[is_near]) < 0
                found[inside] = names.index(name)
        unsampled = np.setdiff1d(cells, mixed[samples.cells])
        cells, owners = np.append(unsampled, mixed[samples.cells]), np.append(tissues[unsampled], found)
    return sparse.csr_array((1 / np.bincount(cells)[cells], (cells, owners)), (len(tissues), len(names)))


def largest_shares(shares: sparse.csr_array) -> Indices:
    """(cells,) the tissue that has most of each; the first one where none has any."""
    entries, found = shares.tocoo(), np.zeros(shares.shape[0], np.int64)
    order = np.argsort(entries.data, kind="stable")
    found[entries.row[order]] = entries.col[order]
    return found
