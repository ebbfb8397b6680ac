"""Places the four corners of the grid (`marks`) on the rim of each cross-section."""

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.fibres.field import FibreDirections
from participants.common.anatomy.layered.imported.cross_sections import CrossSection, along_rim, offset
from participants.common.anatomy.layered.imported.layers import TissueLayer
from participants.common.anatomy.line_mesh import grid_quality
from participants.common.anatomy.ties import TIE, least
from participants.common.errors import ShapeError

_SIDES = {1: ["y+"], 2: ["x+", "y+"], 3: ["x+", "y+", "x-"], 4: ["x+", "y+", "x-", "y-"]}
_FIRST_MARK = {1: 2, 2: 1, 3: 1, 4: 1}
"""By the number of covered sides: their names, anticlockwise, and the mark at which they begin."""
_PLACES = (np.arange(1024) + 0.5) / 1024
_TIE = 1e-8
"""Of the cosines at those places, which differ by less than the usual tie."""

type Choice = tuple[Floats, list[str]]
"""The marks, and the sides that the fat covers."""


def choices_of_marks(section: CrossSection, fat: TissueLayer | None) -> list[Choice]:
    """The usual one, then others by their quality, for a muscle on which that one folds.

    The covered sides face the fat; or else the file's y axis, or its z axis if the muscle lies along y.
    """
    up = np.eye(3)[2 if abs(section.normal[1]) > 0.8 else 1]
    covered, corners = fat.touches(section.rim(_PLACES)) if fat else None, section.corners()
    if covered is not None and covered.mean() < 0.05:
        raise ShapeError("fat.region", "it does not touch the middle of the muscle.\nName another region.")
    choices = _on_round_rim(section, up, covered)
    if 0 < len(corners) <= 4:
        choices.insert(0 if len(corners) == 4 else len(choices), _on_corners(section, corners, up, covered))

    def quality(choice: Choice) -> float:
        grid = section.grid(choice[0], 9)
        return round(grid_quality(np.stack([grid, grid + section.normal], axis=2)) / TIE)

    return [choices[0], *sorted(choices[1:], key=quality, reverse=True)]


def _on_corners(section: CrossSection, corners: Floats, up: Floats, covered: np.ndarray | None) -> Choice:
    arcs, parts = np.diff(corners, append=corners[0] + 1), np.ones(len(corners), int)
    while parts.sum() < 4:
        parts[least(-arcs / parts)] += 1
    steps = np.repeat(arcs / parts, parts)
    marks = corners[0] + steps.cumsum() - steps
    sides = along_rim(marks, np.arange(4)[:, None] + np.linspace(0.05, 0.95, 19))
    if covered is None:
        first, count = int(least(-section.rim(sides).mean(axis=1) @ up)), 1
    else:
        shares = covered[(sides % 1 * len(covered)).astype(int)].mean(axis=1)
        first, count = _longest_run(shares >= min(0.5, shares.max()))
    marks = np.roll(marks, _FIRST_MARK[count] - first)
    return marks[0] + (marks - marks[0]) % 1, _SIDES[count]


def _on_round_rim(section: CrossSection, up: Floats, covered: np.ndarray | None) -> list[Choice]:
    if covered is not None and covered.mean() < 0.95:
        begin, length = (number / len(covered) for number in _longest_run(covered))
        count = int(np.clip(round(4 * length), 1, 3))
        spread = np.interp(np.arange(4) - _FIRST_MARK[count], [count - 4, 0, count], [length - 1, 0, length])
        return [(begin + spread, _SIDES[count])]
    spokes = section.rim(_PLACES) - section.centre
    marks = _PLACES[least(-spokes @ up / np.linalg.norm(spokes, axis=1), _TIE)] + np.arange(-2, 2) / 4
    turns = (0, 2), (-1 / 8, 1), (-1 / 16, 2), (1 / 16, 2)
    return [(marks + turn, _SIDES[count if covered is None else 4]) for turn, count in turns]


def _longest_run(flags: np.ndarray) -> tuple[int, int]:
    """The start and the length of the longest run of True in a ring."""
    gaps = np.flatnonzero(~flags)
    if not len(gaps):
        return 0, len(flags)
    lengths = np.diff(gaps, append=gaps[0] + len(flags)) - 1
    return int(gaps[lengths.argmax()] + 1), int(lengths.max())


def carried_marks(
    marks: Floats, last: CrossSection, section: CrossSection, fibres: FibreDirections | None
) -> Floats:
    """The marks on the next section, turned as little as possible, or as the fibres turn.

    A mark on a sharp edge of the muscle stays on it.
    """
    places = along_rim(marks, np.arange(64) / 16)
    points, step = last.rim(places), section.centre - last.centre
    if fibres:
        directions = fibres(points + step / 2, last.normal)
        points += directions * (step @ last.normal) / np.maximum(directions @ last.normal, 0.05)[:, None]
    else:
        points += step
    earlier, marks = marks, marks + section.closest_turn(places, points)
    if len(before := last.corners()) and len(corners := section.corners()):
        offsets = offset(corners, marks[:, None])
        nearest = offsets[np.arange(4), np.abs(offsets).argmin(axis=1)]
        is_near = np.abs(nearest) < np.diff(marks, append=marks[0] + 1).min() / 2
        marks += np.where((np.abs(offset(before, earlier[:, None])).min(axis=1) < 1e-9) & is_near, nearest, 0)
    return marks
