"""The conductivity tensors of a limb's cells, at rest or pulled back from a deformed shape.

Moving the mesh's nodes would turn its slivers inside out. The same currents flow in the mesh at rest if each
cell has the conductivity J inv(F) sigma inv(F)', for the deformation gradient F and its determinant J.
"""

import numpy as np

from adapter.arrays import Floats


def conductivity_tensors(sigma: Floats, directions: Floats, gradients: Floats | None = None) -> Floats:
    """(cells, 3, 3) for (cells, 2) values along and across the (cells, 3) fibres at rest."""
    along, across = sigma.T[..., None, None]
    fibres = directions[:, :, None] * directions[:, None]
    if gradients is None:
        return across * np.eye(3) + (along - across) * fibres
    strains = gradients.mT @ gradients
    squares = np.maximum((strains * fibres).sum(axis=(1, 2), keepdims=True), 1e-300)
    volumes = np.linalg.det(gradients)[:, None, None]
    return volumes * (across * np.linalg.inv(strains) + (along - across) * fibres / squares)
