"""Writes geometry.npz: a coarse copy of the geometry, which the report draws."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from adapter.files import replacing
from participants.common.anatomy.anatomy import Anatomy
from participants.common.anatomy.limb.anatomy import LimbAnatomy
from participants.common.anatomy.limb.model import Limb
from participants.common.anatomy.line_mesh import LineMesh

_LAYERS, _PATHS = 25, 80


def units_preview(muscle: LineMesh, factors: sparse.csr_array, junctions: Floats) -> dict[str, np.ndarray]:
    """`factors` is (units, nodes), and `junctions` has (units, lines) distances from the lines' starts."""
    by_line = sparse.kron(sparse.eye_array(len(muscle.lines)), np.ones((muscle.layers, 1)), format="csr")
    weights = (
        factors[:, : len(muscle.points)].multiply(muscle.node_volumes(np.ones(len(muscle.quads)))) @ by_line
    ).toarray()
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    middle, central = muscle.lines[:, muscle.layers // 2], weights.argmax(axis=1)
    centres = weights @ middle
    places = [
        [np.interp(own[line], muscle.arc_lengths[line], coordinate) for coordinate in muscle.lines[line].T]
        for own, line in zip(junctions, central, strict=True)
    ]
    return {
        "centres": centres,
        "radii": np.sqrt(np.abs(weights @ (middle**2).sum(axis=1) - (centres**2).sum(axis=1))),
        "junctions": np.array(places),
    }


def write_preview(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)


def tissue_preview(anatomy: Anatomy | LimbAnatomy) -> dict[str, np.ndarray]:
    if isinstance(anatomy, LimbAnatomy):
        return _sections(anatomy.limb)
    whole = anatomy.whole
    lines = whole.lines[:, np.linspace(0, whole.layers - 1, _LAYERS).round().astype(int)]
    return {"lines": lines, "quads": whole.quads, "regions": whole.regions, "skin": anatomy.skin}


def _sections(limb: Limb) -> dict[str, np.ndarray]:
    """Triangles of the cuts along and across the limb through the electrodes' centre, and some fibres."""
    site, paths = limb.electrodes.central, limb.fibres[limb.active]
    heights = np.abs((paths.points - site) @ limb.axis)
    up = site - paths.points[heights <= np.quantile(heights, 0.05)].mean(axis=0) + 1e-6
    up -= (up @ limb.axis) * limb.axis
    up /= np.linalg.norm(up)
    axes = np.array([limb.axis, np.cross(up, limb.axis), up])
    preview = {"axes": axes, "tissues": np.array(limb.names)}
    preview["fibres"] = np.concatenate([own.thinned(_PATHS).lines[:, ::2] for own in limb.fibres.values()])
    for name, normal in (("along", axes[1]), ("across", axes[0])):
        cuts = [
            limb.mesh.part(limb.cells_of(tissue)).cut((limb.mesh.points - site) @ normal, 1.3e-7)
            for tissue in limb.names
        ]
        preview[name] = np.concatenate([cut.points[cut.triangles] for cut in cuts]).astype(np.float32)
        preview[f"{name}_tissues"] = np.repeat(np.arange(len(cuts)), [len(cut.triangles) for cut in cuts])
    return preview
