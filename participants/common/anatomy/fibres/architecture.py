"""Fibres that are shorter than their muscle, in series or pennate; and the angle of any fibres."""

from dataclasses import replace

import numpy as np

from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.fibres.paths import Field, Traced, Tracer, parts_of
from participants.common.anatomy.fibres.seeds import Seeds
from participants.common.anatomy.fibres.walker import Walker

USUAL_PENNATION = 15.0
"""In degrees; a guess for a muscle of which only the aponeurosis is known."""
_SLACK = 0.1
"""The share by which a fibre may be longer than is asked for."""
_TRIALS, _STEEPEST = 4, 0.8
"""Of a pennate fibre's angle; and the largest sine that it gets unasked."""
_SHORT_OF_ASKED, _SHORT_OF_MEDIAN = 0.75, 0.3
"""A shorter path only cuts a corner of the muscle, and leaves its volume to its neighbours."""


def in_series(paths: FibreBundle, length: float) -> FibreBundle:
    """One fibre on each path, which stands for the others on it. The fewest that cover a path overlap."""
    counts = np.maximum(np.ceil(paths.lengths / length - _SLACK), 1)
    shares = np.where(counts > 1, length / paths.lengths, 1)
    turns = np.floor(counts * paths.uniform(np.random.default_rng(1)))
    starts = turns * (1 - shares) / np.maximum(counts - 1, 1)
    lines = parts_of(paths.lines, np.column_stack([starts, starts + shares]))
    return FibreBundle.of(lines, paths.areas * paths.lengths, paths.labels)


def pennate(walker: Walker, sideways: Field, pennation: float | None, length: float | None) -> Tracer:
    """Paths that lean `sideways` from the line of action, which the walker follows.

    Where the muscle is too thin for fibres of that `length`, they lie flatter. Without a `pennation`, they
    also stand steeper where it is thick.
    """

    def trace(seeds: Seeds) -> Traced:
        along, wanted = walker.headings(seeds.points), sideways(seeds.points)
        across = unit(wanted - np.vecdot(wanted, along)[:, None] * along)
        sines = np.full(len(along), np.sin(np.radians(pennation or USUAL_PENNATION)))
        steepest = sines if pennation else _STEEPEST
        traced = walker(seeds, sines[:, None] * across)
        for _ in range(_TRIALS - 1 if length else 0):
            sines = np.minimum(sines * np.clip(traced.lengths / (length or 1), 0.4, 2), steepest)
            traced = walker(seeds, sines[:, None] * across)
        usual = np.median(traced.lengths)
        shortest = _SHORT_OF_ASKED * min(length, usual) if length else _SHORT_OF_MEDIAN * usual
        return replace(traced, is_whole=traced.is_whole & (traced.lengths > shortest))

    return trace


def pennation_of(paths: FibreBundle, line_of_action: Field) -> float:
    """In degrees: the median by volume, at the fibres' middles."""
    middles, tangents = paths.lines[:, paths.layers // 2], paths.tangents[:, paths.layers // 2]
    cosines = np.abs(np.vecdot(tangents, line_of_action(middles))).clip(0, 1)
    median = np.quantile(cosines, 0.5, weights=paths.areas * paths.lengths, method="inverted_cdf")
    return float(np.degrees(np.arccos(median)))
