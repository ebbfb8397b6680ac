"""The variables of a MAT file as dicts, arrays, texts and numbers. Large matrices stay on the disk.

SciPy and pymatreader load a variable whole. So SciPy gets a copy of the file without the large matrices, and
version 7.3, which is HDF5, is opened by h5py.
"""

import io
import struct
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from scipy.io import loadmat, matlab

from myocouple.comparison.readers.channel import OnDisk

type Read = Callable[[int], bytes]

_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8", 13: "<u8"}
_NUMERIC_CLASSES, _INT64_CLASS, _COMPLEX = range(6, 16), 14, 0x800
_LARGE, _PIECE = 1 << 16, 1 << 20
"""In bytes."""
_MARK = 0x4D796F436F75706C
"""A matrix that was taken out is replaced by this and its number."""


def mat_variables(path: Path) -> dict[str, Any]:
    if h5py.is_hdf5(path):
        return dict(_of_hdf5(h5py.File(path, "r", locking=False)))
    large = _LargeMatrices()
    with path.open("rb") as file:
        header = file.read(128)
        rest = io.BytesIO(header + large.taken_from(file)) if header[124:] == b"\x00\x01IM" else path
    variables = loadmat(rest, squeeze_me=True, struct_as_record=False)
    return {name: large.put_back(value) for name, value in variables.items() if not name.startswith("__")}


class _LargeMatrices:
    """Moves them from a MAT file of version 5 to a temporary file."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the matrices)
        self._matrices: list[OnDisk] = []

    def taken_from(self, file: IO[bytes]) -> bytes:
        """The variables that follow the header, without them."""
        variables = []
        while tag := file.read(8):
            kind, size = struct.unpack("<II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                read = _inflating(file)
                variables.append(self._element(read(8), read))
            else:
                variables.append(self._element(tag, lambda count: _exactly(count, file.read(count))))
            file.seek(end)
        self._spool.flush()
        return b"".join(variables)

    def put_back(self, value: Any) -> Any:
        if isinstance(value, matlab.mat_struct):
            return {name: self.put_back(getattr(value, name)) for name in value._fieldnames}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return _cells([self.put_back(cell) for cell in value.flat], value.shape)
        is_marked = isinstance(value, np.ndarray) and value.shape == (2,) and value[0] == _MARK
        return self._matrices[value[1]] if is_marked else value

    def _element(self, tag: bytes, read: Read) -> bytes:
        kind, size = struct.unpack("<II", tag)
        if kind != _MATRIX or size < _LARGE:
            return tag + read(_padded(tag))
        parts, left = list[bytes](), size
        while left > 0:
            inner = read(8)
            left -= 8 + _padded(inner)
            flags = struct.unpack_from("<I", parts[0], 8)[0] if parts else 0
            if len(parts) == 3 and flags & 0xFF in _NUMERIC_CLASSES and not flags & _COMPLEX:
                shape = np.frombuffer(parts[1], "<i4", struct.unpack_from("<I", parts[1], 4)[0] // 4, 8)
                self._keep(inner, read, tuple(shape[shape != 1].tolist()))
                parts[:2] = struct.pack("<4I", 6, 8, _INT64_CLASS, 0), struct.pack("<4I", 5, 8, 1, 2)
                parts.append(struct.pack("<2I2q", 12, 16, _MARK, len(self._matrices) - 1))
            else:
                parts.append(self._element(inner, read))
        return struct.pack("<II", _MATRIX, sum(map(len, parts))) + b"".join(parts)

    def _keep(self, tag: bytes, read: Read, shape: tuple[int, ...]) -> None:
        self._matrices.append(OnDisk(self._spool, _DTYPES[tag[0]], shape, self._spool.tell(), "F"))
        for done in range(0, size := _padded(tag), _PIECE):
            self._spool.write(read(min(_PIECE, size - done)))


def _padded(tag: bytes) -> int:
    """The bytes that follow an element's tag. A small element lies within it."""
    kind, size = struct.unpack("<II", tag)
    return 0 if kind >> 16 else size + -size % 8


def _inflating(file: IO[bytes]) -> Read:
    inflater = zlib.decompressobj()

    def read(count: int) -> bytes:
        content = b""
        while len(content) < count and not inflater.eof:
            source = inflater.unconsumed_tail or file.read(_LARGE)
            content += (piece := inflater.decompress(source, count - len(content)))
            if not (source or piece):
                break
        return _exactly(count, content)

    return read


def _exactly(count: int, content: bytes) -> bytes:
    if len(content) < count - 7:  # the last padding may be missing
        raise ValueError("it is cut short")
    return content.ljust(count, b"\0")


def _of_hdf5(node: Any) -> Any:
    if isinstance(node, h5py.Group):
        return {name: _of_hdf5(inner) for name, inner in node.items() if not name.startswith("#")}
    if node.attrs.get("MATLAB_empty") or node.dtype.names:
        return np.empty(0)
    if node.dtype == h5py.ref_dtype:
        references = np.squeeze(node[()].T)
        cells = _cells([_of_hdf5(node.file[reference]) for reference in references.flat], references.shape)
        return cells if cells.ndim else cells.item()
    if node.attrs.get("MATLAB_class") == b"char":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in node[()].T]
        return rows[0] if len(rows) == 1 else np.array(rows)
    return node if node.nbytes > _LARGE else np.squeeze(node[()].T)


def _cells(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)
