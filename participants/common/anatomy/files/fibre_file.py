"""OpenDiHu's binary fibre files."""

import math
import struct
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import InputError

MAX_BYTES = 2_000_000_000
_SIGNATURE = b"opendihu "
_TEXT_LENGTH = 32
_COUNTS = struct.Struct("<5i")


def read_fibre_file(path: Path) -> Floats:
    """(ny, nx, points a fibre, 3) the points of a file with a header of version 1 or 2, in its own unit."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            header = file.read(_TEXT_LENGTH + _COUNTS.size)
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be read ({error.strerror}).\nCheck its permissions."
        ) from None
    if not header.startswith(_SIGNATURE) or len(header) < _TEXT_LENGTH + _COUNTS.size:
        raise InputError(
            f'{path}: this is not a fibre file of OpenDiHu, which begins with "opendihu binary fibers".\n'
            "Give the path of such a .bin file, or a volume mesh, such as .msh, .xdmf, .vtu, .vtk or .inp."
        )
    if size > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than {MAX_BYTES:,} bytes.\nUse one with fewer fibres.")
    header_length, fibres, points, nx, ny = _COUNTS.unpack_from(header, _TEXT_LENGTH)
    if b"version 2" not in header[:_TEXT_LENGTH]:
        nx = ny = math.isqrt(max(fibres, 0))
    if header_length < _COUNTS.size or nx * ny != fibres or min(nx, ny, points) < 2:
        raise InputError(
            f"{path}: the header gives {fibres} fibres of {points} points in a grid of {nx} x {ny}.\n"
            "A muscle needs a full grid of at least 2 x 2 fibres, each of 2 points or more."
        )
    offset = _TEXT_LENGTH + header_length
    if size < (needed := offset + 24 * fibres * points):
        raise InputError(
            f"{path}: the file has {size:,} bytes, but its {fibres} fibres need {needed:,}.\n"
            "It was cut short; copy it again."
        )
    grid = np.fromfile(path, dtype="<f8", count=3 * fibres * points, offset=offset).reshape(ny, nx, points, 3)
    sound = np.isfinite(grid).all(axis=(2, 3)) & np.diff(grid, axis=2).any(axis=3).all(axis=2)
    if not sound.all():
        raise InputError(
            f"{path}: fibre {np.flatnonzero(~sound)[0]} has points that repeat or are not numbers.\n"
            "Its tracing probably failed; generate the file again."
        )
    return grid
