"""Pictures of a limb: VTU files of its mesh, fibres and electrodes, and sections for the report."""

from pathlib import Path

import numpy as np

from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.tetrahedral.model import Limb
from participants.common.anatomy.vtu import TISSUE_FILES, write_tetrahedra

_MOST_PATHS, _PREVIEW_PATHS = 500, 80


def write_limb(folder: Path, limb: Limb) -> None:
    """The array `tissue` counts from 0, in the order of the limb's names."""
    import meshio

    folder.mkdir(parents=True, exist_ok=True)
    mesh, fibres, electrodes = (folder / name for name in TISSUE_FILES)
    write_tetrahedra(
        mesh, LagrangeSpace(limb.mesh, 1), {}, {"tissue": limb.tissues, "fibre": limb.directions}
    )
    lines = np.concatenate(
        [paths.lines[:: -(-len(paths.lines) // _MOST_PATHS)] for paths in limb.fibres.values()]
    )
    nodes = np.arange(lines.size // 3).reshape(lines.shape[:2])
    segments = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    meshio.Mesh(lines.reshape(-1, 3), [("line", segments)]).write(fibres, "vtu")
    numbers = np.arange(len(limb.electrodes.centres))
    meshio.Mesh(limb.electrodes.centres, [("vertex", numbers[:, None])], {"electrode": numbers}).write(
        electrodes, "vtu"
    )


def sections(limb: Limb) -> dict[str, np.ndarray]:
    """Triangles of the cuts along and across the limb through the electrodes' centre, and some fibres."""
    site, paths = limb.electrodes.central, limb.fibres[limb.active]
    axis = limb.skin.limb_axis
    heights = np.abs((paths.points - site) @ axis)
    up = site - paths.points[heights <= np.quantile(heights, 0.05)].mean(axis=0) + 1e-6
    up -= (up @ axis) * axis
    up /= np.linalg.norm(up)
    axes = np.array([axis, np.cross(up, axis), up])
    preview = {"axes": axes, "tissues": np.array(limb.names)}
    preview["fibres"] = np.concatenate(
        [own.thinned(_PREVIEW_PATHS).lines[:, ::2] for own in limb.fibres.values()]
    )
    for name, normal in (("along", axes[1]), ("across", axes[0])):
        cuts = [
            limb.mesh.part(limb.cells_of(tissue)).cut((limb.mesh.points - site) @ normal, 1.3e-7)
            for tissue in limb.names
        ]
        preview[name] = np.concatenate([cut.points[cut.triangles] for cut in cuts]).astype(np.float32)
        preview[f"{name}_tissues"] = np.repeat(np.arange(len(cuts)), [len(cut.triangles) for cut in cuts])
    return preview
