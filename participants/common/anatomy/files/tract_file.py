"""Tracts from diffusion imaging: MRtrix's .tck, and TrackVis's .trk."""

import warnings
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import InputError

_MOST_TRACTS = 100_000


def read_tracts(path: Path) -> list[Floats]:
    """Each tract's (points, 3) in cm, in RAS. Of many, an evenly spaced choice."""
    from nibabel import streamlines

    try:
        with warnings.catch_warnings(action="ignore"):
            tracts = streamlines.load(str(path)).streamlines
    except Exception as error:  # nibabel fails in many ways on a damaged file
        cause = " ".join(str(error).split())[:150]
        raise InputError(
            f"{path}: the tracts cannot be read ({cause}).\nExport them again as .tck or .trk."
        ) from None
    if not len(tracts):
        raise InputError(f"{path}: it has no tracts.\nExport them again.")
    return [np.asarray(tract, float) / 10 for tract in tracts[:: -(-len(tracts) // _MOST_TRACTS)]]
