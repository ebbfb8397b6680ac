"""Whether an implicit window has converged."""

import math
from collections.abc import Sequence

import numpy as np

from adapter.arrays import Floats
from adapter.config.model import Measure

_LOG_NAMES = {
    "absolute": "Abs",
    "relative": "Rel",
    "absolute-or-relative": "AbsOrRel",
    "residual-relative": "Drop",
}


class Criterion:
    """One measure, and what it found in the latest iteration: `satisfied`, and `value` for the log."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.heading = f"Res{_LOG_NAMES[measure.kind]}({measure.field.mesh}:{measure.field.data})"
        self.satisfied = self.has_overflowed = False
        self.value = math.inf
        self._first_residual = self._least_residual = 0.0
        self.best_iteration = 0
        """The last one of this window that lowered the residual."""

    def update(self, old: Floats, new: Floats, iteration: int) -> None:
        """Compare a field's window-end values with those of the previous iterate."""
        measure, residual = self.measure, _norm(new - old)
        if iteration == 1:
            self._first_residual = residual
        if iteration == 1 or residual < (1 - 1e-6) * self._least_residual:
            self._least_residual, self.best_iteration = residual, iteration
        self.value = residual
        self.satisfied = measure.absolute_limit is not None and residual <= measure.absolute_limit
        if measure.relative_limit is not None:
            if measure.kind == "residual-relative":
                reference = self._first_residual
                self.satisfied = residual < measure.relative_limit * reference
            else:
                reference = _norm(new)
                self.satisfied |= residual <= measure.relative_limit * reference < math.inf
            if measure.absolute_limit is None:
                self.value = residual / reference if reference else math.inf
        self.has_overflowed = not math.isfinite(residual)


def have_converged(criteria: Sequence[Criterion]) -> bool:
    """All are satisfied, or one that suffices is and no strict one fails. False if there are none."""
    failed = [criterion.measure for criterion in criteria if not criterion.satisfied]
    if criteria and not failed:
        return True
    suffices = any(criterion.satisfied and criterion.measure.suffices for criterion in criteria)
    return suffices and not any(measure.strict for measure in failed)


def _norm(values: Floats) -> float:
    return math.sqrt(np.vdot(values, values))
