"""Which secants a quasi-Newton method has in each iteration."""

from collections.abc import Callable

from adapter.acceleration.preconditioner import FieldWeights
from adapter.acceleration.protocol import Iterate
from adapter.acceleration.secants import Secants
from adapter.arrays import Floats
from adapter.config.model import Acceleration

# The squares of a column must not underflow.
_SMALLEST_SQUARE = 1e-280
# A step this much shorter than the residual only repeats the iterate.
_STALLED = 1e-12


class SecantHistory:
    """Turns successive iterates into secants of x~ over the residual, and ages and filters them."""

    def __init__(self, settings: Acceleration) -> None:
        assert settings.quasi_newton is not None
        self.options = settings.quasi_newton
        self.weights = FieldWeights(settings.preconditioner, [entry.scaling for entry in settings.primary])
        self.secants = Secants([], 0)
        self.window = 0
        self._relaxation = settings.relaxation
        self._previous: tuple[list[Floats], Floats] | None = None
        self._has_iterated = False
        self._filtered = self._dropped = 0

    def next_guess(self, iterate: Iterate, correction: Callable[[Floats, list[Floats]], Floats]) -> Floats:
        """x~ + correction(c, r), for the residuals r and the c (secants,) that minimises |P (V c + r)|.

        The iterate is relaxed instead at the very start, and where the step would return to x: a
        singular model would do that for ever, and learn nothing.
        """
        starts = self._previous is None and (self.options.enforce_relaxation or not self._has_iterated)
        residuals = self.record(iterate)
        if not starts:
            self.weights.update(iterate, residuals)
            self.filter()
            guess = iterate.result + correction(-self.secants.inputs.solve(residuals), residuals)
            steps = [guess[part] - iterate.guess[part] for part in iterate.primary]
            if not _square(steps) < _STALLED**2 * _square(residuals):
                return guess
        return iterate.relaxed(self._relaxation)

    def record(self, iterate: Iterate) -> list[Floats]:
        """Add the secant from the window's previous iterate, if there is one. Returns the residuals."""
        residuals = iterate.residuals()
        if self._previous is not None:
            self._has_iterated = True
            changes = [new - old for new, old in zip(residuals, self._previous[0], strict=True)]
            if _square(changes) > _SMALLEST_SQUARE:
                self._add(changes, iterate.result - self._previous[1])
        elif not self._has_iterated:
            self.secants = Secants([len(residual) for residual in residuals], len(iterate.result))
        self._previous = residuals, iterate.result
        return residuals

    def filter(self) -> None:
        """Delete the secants that the filter rejects."""
        self._filtered += self.secants.filter(self.options.filter, self.weights.values)

    def complete_window(self, iterate: Iterate) -> dict[str, int]:
        """Drop the secants that are too old, after the last iterate was recorded. Returns log columns."""
        # Without reuse, the last secants still serve until the next window has one of its own.
        kept = self.options.reused_windows or int(not self.options.enforce_relaxation)
        recent = set(sorted(set(self.secants.windows), reverse=True)[:kept])
        self._dropped += self.secants.truncate(sum(window in recent for window in self.secants.windows))
        self.weights.complete_window(iterate)
        columns = {
            "QNColumns": len(self.secants),
            "DeletedQNColumns": self._filtered,
            "DroppedQNColumns": self._dropped,
        }
        self.window += 1
        self._previous = None
        self._filtered = self._dropped = 0
        return columns

    def _add(self, residual_changes: list[Floats], result_change: Floats) -> None:
        room = min(self.options.max_columns - 1, sum(len(change) for change in residual_changes))
        if self.options.reused_windows == 0:
            room = min(room, self.secants.windows.count(self.window))
        self._dropped += self.secants.truncate(room)
        self.secants.add(residual_changes, result_change, self.window)


def _square(blocks: list[Floats]) -> float:
    return sum(float(block @ block) for block in blocks)
