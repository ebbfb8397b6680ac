"""Images of labels as segmentation tools write them: NIfTI, NRRD with 3D Slicer's segments, and MetaImage."""

import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.files.raw import FormatError
from participants.common.errors import InputError
from participants.common.settings.tables import CM_PER_UNIT

MOST_VOXELS, _MOST_LABELS = 600_000_000, 200
_UNITS = {"meter": "m", "mm": "mm", "micron": "um", "unknown": "mm"}
_META_TYPES = {
    "CHAR": "i1",
    "SHORT": "i2",
    "INT": "i4",
    "LONG": "i4",
    "LONG_LONG": "i8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_META_TYPES |= {f"U{name}": f"u{kind[1]}" for name, kind in _META_TYPES.items()}


@dataclass(frozen=True, eq=False)
class LabelImage:
    labels: np.ndarray
    affine: Floats
    """(3, 4) from a voxel's indices to its place in cm."""
    space: str | None
    """"LPS" or "RAS"."""
    names: dict[int, str] = field(default_factory=dict)
    """Of the labels, as far as the file has them."""


def read_image(path: Path, length_unit: str | None, is_mask: bool = False) -> LabelImage:
    """Without a unit here or in the file, it is mm. A mask has the one label 1, and may hold
    probabilities."""
    reader = {".nrrd": _nrrd, ".nhdr": _nrrd, ".mha": _meta, ".mhd": _meta}.get(path.suffix.lower(), _nifti)
    try:
        image, unit = reader(path)
    except Exception as error:  # the libraries fail in many ways on a damaged file
        cause = " ".join(str(error).split())[:150]
        raise InputError(
            f"{path}: the image cannot be read ({cause}).\nExport one three-dimensional label map."
        ) from None
    values, affine = image.labels, image.affine * CM_PER_UNIT[length_unit or unit]
    if not abs(np.linalg.det(affine[:, :3])) > 0:
        raise InputError(f"{path}: its voxels have no size.\nExport it again, with its spacing.")
    present = np.unique(values := np.nan_to_num(values) if values.dtype.kind == "f" else values)
    if is_mask and present[0] > -1e-3 and present[-1] < 1.001:
        present = np.unique(values := (values > 0.5).astype(np.uint8))
    # A slope in the header leaves whole numbers a little off.
    is_whole = np.abs(present - present.round()).max() < 0.02
    if len(np.unique(present.round())) > _MOST_LABELS or not is_whole or not present.round().any():
        cause = (
            "is empty"
            if is_whole and not present.round().any()
            else f"has {len(present):,} different values, not a few whole labels"
        )
        raise InputError(
            f"{path}: the image {cause}.\nGive the segmentation, with 0 outside the limb, and not the scan."
        )
    labels = (values.round() if values.dtype.kind == "f" else values).astype(np.int32)
    return LabelImage((labels != 0).astype(np.int32) if is_mask else labels, affine, image.space, image.names)


def _require_volume(shape: Any, dimensions: tuple[int, ...] = (3,)) -> None:
    if len(shape) not in dimensions or np.prod(shape, dtype=float) > MOST_VOXELS:
        raise FormatError(
            f"its shape {tuple(map(int, shape))} is no volume of at most {MOST_VOXELS:,} voxels"
        )


def _nifti(path: Path) -> tuple[LabelImage, str]:
    import nibabel

    image = nibabel.Nifti1Image.from_image(nibabel.squeeze_image(loaded := nibabel.load(path)))
    _require_volume(image.shape)
    # TotalSegmentator names its labels in an extension of the header.
    tables = b"".join(extension.content for extension in loaded.header.extensions).decode(errors="replace")
    names = {
        int(key): name for key, name in re.findall(r'<Label Key="(\d+)"[^>]*><!\[CDATA\[(.*?)\]\]>', tables)
    }
    return LabelImage(np.asarray(image.dataobj), image.affine[:3], "RAS", names), _UNITS[
        image.header.get_xyzt_units()[0]
    ]


def _nrrd(path: Path) -> tuple[LabelImage, str]:
    import nrrd

    header = nrrd.read_header(str(path))
    _require_volume(header["sizes"], (3, 4))
    values, _ = nrrd.read(str(path))
    steps = np.asarray(
        header["space directions"] if "space directions" in header else np.diag(header["spacings"]), float
    )
    is_spatial = np.isfinite(steps).all(axis=1)
    layers = np.moveaxis(values, is_spatial.argmin(), 0) if values.ndim == 4 else values[None]
    affine = np.column_stack([steps[is_spatial].T, header.get("space origin", np.zeros(3))])
    space = "".join(word[0] for word in re.findall(r"[a-z]+|[A-Z]", header.get("space", ""))).upper()
    if space == "LAS":
        affine[0], space = -affine[0], "RAS"
    labels, names = _segments(layers, header)
    unit = next((unit for unit in header.get("space units", []) if unit in CM_PER_UNIT), "mm")
    return LabelImage(labels, affine, space if space in ("LPS", "RAS") else None, names), unit


def _segments(layers: np.ndarray, header: dict[str, Any]) -> tuple[np.ndarray, dict[int, str]]:
    """Slicer puts segments that overlap into layers, each with its own labels. The smaller segment counts."""
    numbers = sorted(int(found[1]) for key in header if (found := re.fullmatch(r"Segment(\d+)_Name", key)))
    if not numbers:
        if len(layers) > 1:
            raise FormatError("it has several volumes, and no segments")
        return layers[0], {}
    masks, names = {}, dict[int, str]()
    for number in numbers:
        layer, value = (header.get(f"Segment{number}_{key}") for key in ("Layer", "LabelValue"))
        label = int(value) if value and len(layers) == 1 else number + 1
        masks[label] = (
            layers[int(layer)] == int(value) if layer and value else layers[min(number, len(layers) - 1)] != 0
        )
        names[label] = header[f"Segment{number}_Name"]
    labels = np.zeros(layers.shape[1:], np.int32)
    for label in sorted(masks, key=lambda label: -np.count_nonzero(masks[label])):
        labels[masks[label]] = label
    return labels, names


def _meta(path: Path) -> tuple[LabelImage, str]:
    """Its header is lines of Key = value, of which the last says where the data are."""
    head, _, content = re.split(rb"(ElementDataFile\s*=)", path.read_bytes(), maxsplit=1)
    name, _, content = content.partition(b"\n")
    header = {
        key.strip(): value.strip()
        for key, _, value in (line.partition("=") for line in head.decode().splitlines())
    }

    def numbers(*keys: str, usual: str = "") -> Floats:
        return np.array(next((header[key] for key in keys if key in header), usual).split(), float)

    _require_volume(shape := numbers("DimSize").astype(int))
    if int(header.get("ElementNumberOfChannels", 1)) > 1:
        raise FormatError("it has several values in each voxel")
    content = (
        content if name.strip().upper() == b"LOCAL" else (path.parent / name.strip().decode()).read_bytes()
    )
    content = zlib.decompress(content) if header.get("CompressedData") == "True" else content
    is_big_endian = "True" in (header.get("BinaryDataByteOrderMSB"), header.get("ElementByteOrderMSB"))
    kind = np.dtype(_META_TYPES[header["ElementType"].removeprefix("MET_")]).newbyteorder(
        ">" if is_big_endian else "<"
    )
    values = np.frombuffer(content[-shape.prod() * kind.itemsize :], kind).reshape(shape[::-1]).T
    axes = numbers("TransformMatrix", "Orientation", "Rotation", usual="1 0 0 0 1 0 0 0 1").reshape(3, 3)
    steps = axes.T * numbers("ElementSpacing", "ElementSize", usual="1 1 1")
    return LabelImage(
        values, np.column_stack([steps, numbers("Offset", "Origin", "Position", usual="0 0 0")]), "LPS"
    ), "mm"
