"""What a scheme and an acceleration method know of each other."""

from dataclasses import dataclass
from typing import Protocol

from adapter.arrays import Floats


@dataclass(frozen=True)
class Iterate:
    """One pass through the solvers. Nobody changes these arrays afterwards, so they may be kept.

    `guess` (x) went into the solvers and `result` (x~) came out; both have the shape (n,) and stack
    all accelerated fields. `primary` holds the slice of them that belongs to each primary field.
    """

    guess: Floats
    result: Floats
    primary: tuple[slice, ...]

    def residuals(self) -> list[Floats]:
        """x~ - x of each primary field."""
        return [self.result[part] - self.guess[part] for part in self.primary]

    def relaxed(self, factor: float) -> Floats:
        """The guess, moved that fraction of the way to the result."""
        return factor * self.result + (1 - factor) * self.guess


class Accelerator(Protocol):
    """A method sees every iterate once: a window's last in `complete_window`, the rest in `next_guess`."""

    def next_guess(self, iterate: Iterate) -> Floats:
        """The input (n,) of the next iteration of this window."""
        ...

    def complete_window(self, iterate: Iterate) -> dict[str, int]:
        """Learn from the accepted iterate. Returns the method's columns of the iterations log."""
        ...
