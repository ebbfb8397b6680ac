"""Images of labels, as level sets."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy import ndimage

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from participants.common.anatomy.files.image_file import MOST_VOXELS, LabelImage
from participants.common.anatomy.files.surface_file import MIRROR
from participants.common.anatomy.tetrahedral.mesher import LevelSet, Solid
from participants.common.anatomy.tetrahedral.sources.level_sets import (
    Solids,
    Voxels,
    box_along,
    enclosed_in_slices,
    principal_box,
)
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import REST, LimbSettings
from participants.common.settings.sections.tissue import as_list

log = logging.getLogger(__name__)

_SMOOTHING, _SPECK = 1.2, 0.01
"""In voxels; and the share of a tissue's volume below which a loose piece is noise."""
_WIDEST_SKIP = 2.5
"""In cm, between two outlines of one tissue."""
_WITHIN_VOXEL = np.array([[-3, -1, 1], [-1, 3, -3], [1, -3, -1], [3, 1, 3]]) / 8
"""The places at which a voxel's share of a tissue is sampled."""


def named_labels(path: Path, image: LabelImage, settings: LimbSettings) -> dict[str, list[int]]:
    """Each tissue's labels. By default a label is a tissue, under its name or its number."""
    present = [number for number in np.unique(image.labels).tolist() if number]
    by_name: dict[str, list[int]] = {}
    for number in present:
        by_name.setdefault(image.names.get(number, str(number)), []).append(number)

    def numbers(tissue: str, tag: int | str) -> list[int]:
        if tag in present or tag in by_name:
            return [tag] if isinstance(tag, int) else by_name[tag]
        if tag in REST:
            return []
        choices = ", ".join(
            f"{number} ({image.names[number]})" if number in image.names else str(number)
            for number in present
        )
        remedy = (
            suggest(tag, by_name, f"Choose among {choices}.")
            if isinstance(tag, str)
            else f"Choose among {choices}."
        )
        raise SettingError(f"limb.tissues.{tissue}", f"{path.name} has no label {tag!r}.\n{remedy}")

    tissues = {
        name: [n for tag in as_list(tags) for n in numbers(name, tag)]
        for name, tags in settings.tissues.items()
    } or by_name
    used = [number for labels in tissues.values() for number in labels]
    for number in {number for number in used if used.count(number) > 1}:
        raise SettingError(
            "limb.tissues", f"the label {number} of {path.name} belongs to several tissues.\nGive it to one."
        )
    left = [number for number in present if number not in used]
    if settings.rest:
        tissues[settings.rest] += left
    elif left:
        log.warning(
            '%s: the labels %s are in none of limb.tissues, and are left out. other = "rest" would gather '
            "them.",
            *(
                path.name,
                ", ".join(image.names.get(number, str(number)) for number in left[:12])
                + ", ..." * (len(left) > 12),
            ),
        )
    return {name: labels for name, labels in tissues.items() if labels}


def joined_masks(masks: list[LabelImage], space: str | None) -> LabelImage:
    """One image, in which mask i has the label i + 1. Where masks overlap, the smaller counts.

    It has the voxels of the finest mask, and as many as hold all of them.
    """
    masks = [
        replace(mask, affine=mask.affine * MIRROR[:, None]) if mask.space not in (None, space) else mask
        for mask in masks
    ]
    affines = [np.vstack([mask.affine, [0, 0, 0, 1]]) for mask in masks]
    finest = min(affines, key=lambda affine: abs(np.linalg.det(affine)))
    corners = np.vstack(
        [
            np.array([*product(*((-0.49, size - 0.51) for size in mask.labels.shape), [1])])
            @ (np.linalg.inv(finest) @ affine).T
            for mask, affine in zip(masks, affines, strict=True)
        ]
    )[:, :3]
    lowest, highest = np.rint(corners.min(axis=0)), np.rint(corners.max(axis=0))
    if np.prod(highest - lowest + 1) > MOST_VOXELS:
        raise SettingError("limb.geometry", "the masks lie far apart.\nGive masks of one scan.")
    whole = finest @ np.vstack([np.column_stack([np.eye(3), lowest]), [0, 0, 0, 1]])
    labels = np.zeros((highest - lowest + 1).astype(int), np.int32)
    volumes = [
        mask.labels.sum() * abs(np.linalg.det(affine)) for mask, affine in zip(masks, affines, strict=True)
    ]
    for index in np.argsort(np.negative(volumes), kind="stable"):
        to_mask = np.linalg.inv(affines[index]) @ whole
        labels[
            ndimage.affine_transform(
                masks[index].labels, to_mask, output_shape=labels.shape, order=0, mode="grid-constant"
            )
            > 0
        ] = index + 1
    return LabelImage(labels, whole[:3], space)


def image_solids(
    image: LabelImage, tissues: dict[str, list[int]], check_size: Callable[[Floats], object]
) -> Solids:
    """A tissue takes in those that it surrounds, so that a thin shell such as the skin survives the
    smoothing."""
    voxels = Voxels(image.affine[:, 3], image.affine[:, :3].T, image.labels.shape)
    owners = np.zeros(voxels.shape, np.int16)
    for number, labels in enumerate(tissues.values(), 1):
        owners[np.isin(image.labels, labels)] = number
    occupied = owners > 0
    points = voxels.points(occupied & ~ndimage.binary_erosion(occupied))
    axes = principal_box(np.argwhere(occupied)[:: 1 + occupied.sum() // 200_000 * 2] @ voxels.steps)[1]
    box = box_along(points, axes) + np.array([[-1], [1]]) * 2 * voxels.spacing.max()
    check_size(box)
    boxes = [
        tuple(slice(max(part.start - 5, 0), part.stop + 5) for part in box)
        for box in ndimage.find_objects(owners)
    ]
    notes = [
        note
        for number, (name, around) in enumerate(zip(tissues, boxes, strict=False), 1)
        for note in _repair(owners[around], number, name, voxels.spacing)
    ]
    filled = {
        number: enclosed_in_slices(owners[around] == number) & (owners[around] > 0)
        for number, around in enumerate(boxes, 1)
    }
    order = sorted(filled, key=lambda number: -filled[number].sum())
    parts: list[tuple[str, Solid]] = []
    volumes, slabs = {}, [_slab(voxels, axis) for axis in range(3)]
    for index, number in enumerate(order):
        name, around = list(tissues)[number - 1], boxes[number - 1]
        mask = filled[number] & ~np.isin(owners[around], order[:index])
        grid = Voxels(
            voxels.origin + [part.start for part in around] @ voxels.steps, voxels.steps, mask.shape
        )
        ends = [slabs[axis] for axis in range(3) if np.take(mask, [0, -1], axis).any()]
        parts.append((name, [_smooth(mask, grid), *ends]))
        volumes[name] = float(np.count_nonzero(owners[around] == number) * abs(np.linalg.det(voxels.steps)))
    return Solids(parts, box, axes, notes, volumes, image.space)


def _repair(owners: np.ndarray, number: int, name: str, spacing: Floats) -> list[str]:
    """In place: fill the slices that were skipped in outlining a tissue, and take its specks out."""
    for axis in range(3):
        slices = np.moveaxis(owners, axis, 0)
        drawn = np.flatnonzero((slices == number).any(axis=(1, 2)))
        skips = [(a, b) for a, b in pairwise(drawn) if 1 < b - a <= _WIDEST_SKIP / spacing[axis] + 1]
        if len(skips) < 3 or len(skips) < len(drawn) / 3:
            continue
        in_plane, sizes = np.delete(spacing, axis), np.bincount(owners.ravel())
        gives_way = (np.arange(len(sizes)) == 0) | (sizes > sizes[number])
        for first, last in skips:
            outlines = [slices[index] == number for index in (first, last)]
            start, end = (
                ndimage.distance_transform_edt(~mask, in_plane)
                - ndimage.distance_transform_edt(mask, in_plane)
                for mask in outlines
            )
            for index in range(first + 1, last):
                is_inside = (last - index) * start + (index - first) * end < 0
                slices[index][is_inside & gives_way[slices[index]]] = number
        log.warning(
            "%s is outlined on only %d of its %d slices. Those between are filled in.",
            name,
            len(drawn),
            np.ptp(drawn) + 1,
        )
    pieces, _ = ndimage.label(owners == number, np.ones((3, 3, 3)))
    sizes = np.bincount(pieces.ravel())[1:]
    is_speck = sizes < np.min([_SPECK * sizes.sum(), 30, sizes.max(initial=0)])
    owners[np.append(False, is_speck)[pieces]] = 0
    return [f"{name}: {is_speck.sum()} loose specks of the image are left out."] if is_speck.any() else []


def _smooth(mask: np.ndarray, voxels: Voxels) -> LevelSet:
    """Where the image ends, the tissue goes on."""
    padded = np.pad(mask, 5, "edge")
    grid = Voxels(voxels.origin - 5 * voxels.steps.sum(axis=0), voxels.steps, padded.shape)
    is_even = padded.all() or not padded.any()
    distances = np.where(padded, -1e3, 1e3).astype(np.float32) if is_even else grid.signed_distance(padded)
    values = ndimage.gaussian_filter(distances, _SMOOTHING)
    # Smoothing shrinks a convex tissue. This offset gives it its volume back.
    reach, inner = 2 * grid.spacing.max(), values[5:-5, 5:-5, 5:-5]
    near = (
        np.argwhere(np.abs(inner) < reach)[
            :: (every := 1 + np.count_nonzero(np.abs(inner) < reach) // 500_000)
        ]
        + 5
    )
    if len(near):
        samples = ndimage.map_coordinates(values, (near[:, None] + _WITHIN_VOXEL).reshape(-1, 3).T, order=1)
        share = (mask.sum() - np.count_nonzero(inner <= -reach)) / (every * len(near))
        values -= np.quantile(samples, np.clip(share, 0, 1))
    return grid.level_set(values)


def _slab(voxels: Voxels, axis: int) -> LevelSet:
    """What lies between the image's two ends in one direction."""
    count, spacing = voxels.shape[axis], voxels.spacing[axis]
    return lambda points: (np.abs(voxels.places(points)[:, axis] - (count - 1) / 2) - count / 2) * spacing
