"""Pictures of a limb: VTU files of its mesh, fibres and electrodes, and sections and outlines for pages."""

from pathlib import Path

import numpy as np

from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.tetrahedral.model import Limb
from participants.common.anatomy.vtu import TISSUE_FILES, write_tetrahedra

_MOST_PATHS, _PREVIEW_PATHS, _OUTLINES = 500, 80, 30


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
    axis = limb.skin.target.axis
    heights = np.abs((paths.points - site) @ axis)
    up = site - paths.points[heights <= np.quantile(heights, 0.05)].mean(axis=0) + 1e-6
    up -= (up @ axis) * axis
    up /= np.linalg.norm(up)
    axes = np.array([axis, np.cross(up, axis), up])
    preview = {"axes": axes, "tissues": np.array(limb.names), "kinds": np.array(limb.kinds)}
    preview["with_units"] = np.array(list(limb.muscles))
    preview |= {"body_tissues": np.array(limb.body.names), "body_kinds": np.array(limb.body.kinds)}
    preview["fibres"] = _some_fibres(limb, _PREVIEW_PATHS)
    for name, normal in (("along", axes[1]), ("across", axes[0])):
        cuts = [
            limb.mesh.part(limb.cells_of(tissue)).cut((limb.mesh.points - site) @ normal, 1.3e-7)
            for tissue in limb.names
        ]
        preview[name] = np.concatenate([cut.points[cut.triangles] for cut in cuts]).astype(np.float32)
        preview[f"{name}_tissues"] = np.repeat(np.arange(len(cuts)), [len(cut.triangles) for cut in cuts])
    return preview


def outlines(limb: Limb) -> dict[str, np.ndarray]:
    """Some fibres, and the (n, 2, 3) segments in which planes across the limb cut its skin and its
    tissues."""
    heights = limb.mesh.points @ limb.skin.limb_axis
    levels = heights.min() + np.ptp(heights) * (np.arange(_OUTLINES) + 0.5001) / _OUTLINES

    def of_tissues(chosen: np.ndarray) -> np.ndarray:
        surfaces = [limb.mesh.part(limb.tissues == number).surface for number in np.flatnonzero(chosen)]
        return np.concatenate(
            [np.empty((0, 2, 3)), *(surface.cut(heights, level) for surface in surfaces for level in levels)]
        )

    kinds, has_units = np.array(limb.kinds), np.isin(limb.names, list(limb.muscles))
    return {
        "skin": np.concatenate([limb.mesh.surface.cut(heights, level) for level in levels]),
        "bones": of_tissues(kinds == "bone"),
        "tendons": of_tissues(kinds == "tendon"),
        "other muscles": limb.other_fibres,
        "muscle": of_tissues(has_units),
        "fibres": _some_fibres(limb, 3 * _PREVIEW_PATHS)[:, ::2],
    }


def _some_fibres(limb: Limb, count: int) -> np.ndarray:
    return np.concatenate([paths.thinned(count).lines[:, ::2] for paths in limb.fibres.values()])
