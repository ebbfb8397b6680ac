"""A NIfTI image of labels, as level sets."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage

from adapter.arrays import Floats
from participants.common.anatomy.tetrahedral.mesher import LevelSet
from participants.common.anatomy.tetrahedral.sources.level_sets import (
    Solids,
    Voxels,
    box_along,
    principal_box,
)
from participants.common.errors import InputError
from participants.common.settings.tables import CM_PER_UNIT

_MOST_VOXELS, _MOST_LABELS = 600_000_000, 200
_SMOOTHING, _SPECK = 1.2, 0.01
"""In voxels; and the share of a tissue's volume below which a loose piece is noise."""
_UNITS = {"meter": "m", "mm": "mm", "micron": "um", "unknown": "mm"}


def read_labels(path: Path, length_unit: str | None) -> tuple[np.ndarray, Voxels]:
    """The labels, and the places of their voxels in cm. Without a unit here or in the file, it is mm."""
    import nibabel

    try:
        image = nibabel.Nifti1Image.from_image(nibabel.squeeze_image(nibabel.load(path)))
        fits = len(image.shape) == 3 and np.prod(image.shape, dtype=float) <= _MOST_VOXELS
        labels = np.asarray(image.dataobj) if fits else np.empty(0)
        affine = image.affine[:3] * CM_PER_UNIT[length_unit or _UNITS[image.header.get_xyzt_units()[0]]]
    except Exception as error:  # nibabel fails in many ways on a damaged file
        raise InputError(
            f"{path}: the image cannot be read ({' '.join(str(error).split())[:150]}).\n"
            "Export it again as NIfTI."
        ) from None
    if not fits or not abs(np.linalg.det(affine[:, :3])) > 0:
        raise InputError(
            f"{path}: an image of the shape {image.shape} and this affine is no volume of at most "
            f"{_MOST_VOXELS:,} voxels.\n"
            "Export one three-dimensional label map."
        )
    present = np.unique(labels)
    if len(present) > _MOST_LABELS or not np.array_equal(present, present.round()) or not present.any():
        cause = (
            f"has {len(present):,} different values, not a few whole labels" if present.any() else "is empty"
        )
        raise InputError(
            f"{path}: the image {cause}.\nGive the segmentation, with 0 outside the limb, and not the scan."
        )
    return labels.astype(np.int32), Voxels(affine[:, 3], affine[:, :3].T, labels.shape)


def image_solids(
    labels: np.ndarray, voxels: Voxels, tissues: dict[str, list[int]], check_size: Callable[[Floats], object]
) -> Solids:
    """A tissue takes in those that it surrounds, so that a thin shell such as the skin survives the
    smoothing."""
    occupied = np.isin(labels, [number for numbers in tissues.values() for number in numbers])
    points = voxels.points(occupied & ~ndimage.binary_erosion(occupied))
    every = max(round((occupied.sum() / 200_000) ** (1 / 3)), 1)
    axes = principal_box(np.argwhere(occupied[::every, ::every, ::every]) @ voxels.steps)[1]
    box = box_along(points, axes) + np.array([[-1], [1]]) * 2 * voxels.spacing.max()
    check_size(box)
    masks, notes = {}, []
    for name, numbers in tissues.items():
        pieces, _ = ndimage.label(np.isin(labels, numbers), np.ones((3, 3, 3)))
        sizes = np.bincount(pieces.ravel())[1:]
        masks[name] = np.append(False, sizes >= min(_SPECK * sizes.sum(), 30))[pieces]
        if specks := np.count_nonzero(sizes < min(_SPECK * sizes.sum(), 30)):
            notes.append(f"{name}: {specks} loose specks of the image are left out.")
    filled = {name: _filled(mask, occupied) for name, mask in masks.items()}
    order = sorted(tissues, key=lambda name: -filled[name].sum())
    solids = {}
    for index, name in enumerate(order):
        for earlier in order[:index]:
            filled[name] &= ~masks[earlier]
        solids[name] = [_smooth(filled[name], voxels)]
    return Solids(dict(solids), box, axes, notes)


def _filled(mask: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """With the tissue that it surrounds in any slice, since a tube is open at the ends of the image."""
    filled = ndimage.binary_fill_holes(mask)
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True), in_plane)
        corners = np.moveaxis(labels, axis, 0)[:, 0, 0]
        filled |= ~np.isin(labels, corners)[1:-1, 1:-1, 1:-1] & occupied
    return filled


def _smooth(mask: np.ndarray, voxels: Voxels) -> LevelSet:
    """Where the image ends, the tissue gets a flat end."""
    (box,) = ndimage.find_objects(mask.astype(np.int8))
    box = tuple(slice(max(part.start - 5, 0), part.stop + 5) for part in box)
    own = np.pad(mask[box], 5, "edge")
    grid = Voxels(
        voxels.origin + np.array([part.start - 5 for part in box]) @ voxels.steps, voxels.steps, own.shape
    )
    distances = grid.signed_distance(own) if not own.all() else np.full(own.shape, -1e3, np.float32)
    values = ndimage.gaussian_filter(distances, _SMOOTHING)
    for axis, count in enumerate(own.shape):
        beyond = (np.abs(np.arange(count) - (count - 1) / 2) - (count - 10) / 2) * grid.spacing[axis]
        values = np.maximum(
            values, beyond.reshape([-1 if k == axis else 1 for k in range(3)]).astype(np.float32)
        )
    # Smoothing shrinks a convex tissue. This offset gives it its volume back.
    half, target = grid.spacing.max() / 2, mask.sum()
    near, deep = values[np.abs(values) < 4 * half], np.count_nonzero(values <= -4 * half)
    shifts = np.linspace(-half, half, 21)
    volumes = [deep + (0.5 + (shift - near) / (2 * half)).clip(0, 1).sum() for shift in shifts]
    return grid.level_set(values - np.interp(target, volumes, shifts))
