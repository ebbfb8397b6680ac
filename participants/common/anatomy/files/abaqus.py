"""Abaqus input files: nodes, elements and element sets, also in parts and their instances."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from participants.common.anatomy.files.raw import (
    FormatError,
    RawCells,
    RawMesh,
    in_groups,
    joined,
    rows_of,
)

_SOLID = re.compile(r"[A-Z]*C3D(\d+).*")
_SHELL = re.compile(r"(?:CP[SE]|CAX|S|DS|DC2D|[MR]3D|SFM3D|STRI)(\d).*")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= dict.fromkeys([8, 20, 27], "hexahedron")
_SHELLS = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_MOST_INCLUDES = 20

type Keyword = tuple[str, dict[str, str], list[str]]
"""Its name, its parameters and the words of its data lines."""


@dataclass
class _Part:
    nodes: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)
    sets: dict[str, list[int]] = field(default_factory=dict)

    def copy(self) -> "_Part":
        return _Part(list(self.nodes), list(self.elements), {k: list(v) for k, v in self.sets.items()})


def read_abaqus(path: Path) -> RawMesh:
    """An element set is a group. One of the same name in several instances is one group."""
    parts, instances, moves = dict[str, _Part](), {"": _Part()}, dict[str, list[float]]()
    part = instances[""]
    for name, options, lines in _keywords(path, _MOST_INCLUDES):
        words = [word for line in lines for word in line.replace(",", " ").split()]
        if name == "PART":
            part = parts[options["NAME"].upper()] = _Part()
        elif name == "INSTANCE":
            part = instances[options["NAME"].upper()] = parts[options["PART"].upper()].copy()
            moves[options["NAME"].upper()] = [float(word) for word in words]
        elif name in ("END PART", "END INSTANCE"):
            part = instances[""]
        elif name == "NODE" and lines:
            table = np.array(words, float).reshape(len(lines), -1)[:, :4]
            part.nodes.append(np.pad(table, ((0, 0), (0, 4 - table.shape[1]))))
        elif name == "ELEMENT":
            _add_elements(part, options, words)
        elif name == "ELSET":
            _add_set(
                instances[options["INSTANCE"].upper()] if "INSTANCE" in options else part, options, words
            )
        elif name in ("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY") and words:
            raise FormatError(f"it uses *{name}, which is not read")
    placed = {
        name: part for name, part in (instances if moves else instances | parts).items() if part.elements
    }
    if not placed:
        raise FormatError("it has no *ELEMENT of a solid")
    mesh = joined([_mesh(part, moves.get(name, [])) for name, part in placed.items()])
    owners = [(part, rows[:, 0]) for part in placed.values() for _, rows in part.elements]
    names = dict.fromkeys(name for part in placed.values() for name in part.sets)
    masks = {name: [np.isin(numbers, part.sets.get(name, [])) for part, numbers in owners] for name in names}
    blocks, group_names = in_groups(mesh.blocks, masks)
    return RawMesh(mesh.points, blocks, {}, group_names)


def _keywords(path: Path, depth: int) -> Iterator[Keyword]:
    text = re.sub(r"(?m)^\*\*.*\n?", "", _with_includes(path, depth))
    for section in re.split(r"(?m)^\*", text)[1:]:
        head, *lines = section.split("\n")
        name, *options = (word.strip() for word in head.split(","))
        pairs = (option.partition("=") for option in options)
        parameters = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield " ".join(name.upper().split()), parameters, [line for line in lines if line.strip()]


def _with_includes(path: Path, depth: int) -> str:
    if not depth:
        raise FormatError("it includes itself")
    include = re.compile(r'(?im)^\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"\n]*?)"?\s*$')
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return include.sub(lambda found: _with_includes(path.parent / found[1], depth - 1), text)


def _add_elements(part: _Part, options: dict[str, str], words: list[str]) -> None:
    name = options["TYPE"].upper()
    if found := _SOLID.fullmatch(name) or _SHELL.fullmatch(name):
        kinds = _SOLIDS if _SOLID.fullmatch(name) else _SHELLS
        if int(found[1]) not in kinds:
            raise FormatError(f"it has elements of the type {name}, which is not read")
        rows = np.array(words, np.int64).reshape(-1, 1 + int(found[1]))
        part.elements.append((kinds[int(found[1])], rows))
        if "ELSET" in options:
            part.sets.setdefault(options["ELSET"], []).extend(rows[:, 0].tolist())


def _add_set(part: _Part, options: dict[str, str], words: list[str]) -> None:
    if "INTERNAL" in options:  # made by Abaqus/CAE for its own use
        return
    members = part.sets.setdefault(options["ELSET"], [])
    if "GENERATE" in options:
        numbers = np.concatenate([np.empty(0, int), *(rows[:, 0] for _, rows in part.elements)])
        for first, last, step in np.array(words + ["1"] * (len(words) == 2), int).reshape(-1, 3):
            members += numbers[
                (first <= numbers) & (numbers <= last) & ((numbers - first) % step == 0)
            ].tolist()
        return
    others = {name.upper(): own for name, own in part.sets.items()}
    for word in words:
        members += [int(word)] if word.isdecimal() else others.get(word.upper(), [])


def _mesh(part: _Part, move: list[float]) -> RawMesh:
    """`move` is a translation, and perhaps two points of an axis with an angle in degrees."""
    nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
    numbers, points = nodes[:, 0].astype(np.int64), nodes[:, 1:] + (move[:3] or 0)
    if len(move) > 3:
        from scipy.spatial.transform import Rotation

        origin, axis = np.array(move[3:6]), np.subtract(move[6:9], move[3:6])
        turn = Rotation.from_rotvec(move[9] * axis / np.linalg.norm(axis), degrees=True)
        points = origin + turn.apply(points - origin)
    return RawMesh(
        points, [RawCells(kind, rows_of(numbers, rows[:, 1:], "node")) for kind, rows in part.elements]
    )
