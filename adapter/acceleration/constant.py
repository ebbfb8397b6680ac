"""Under-relaxation by a fixed factor."""

from dataclasses import dataclass

from adapter.acceleration.protocol import Iterate
from adapter.arrays import Floats, State


@dataclass(frozen=True)
class ConstantRelaxation:
    """x <- factor x~ + (1 - factor) x."""

    factor: float

    def next_guess(self, iterate: Iterate) -> Floats:
        """The relaxed iterate."""
        return iterate.relaxed(self.factor)

    def complete_window(self, iterate: Iterate) -> dict[str, int]:
        """There is nothing to learn."""
        return {}

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """There is nothing to take over."""
