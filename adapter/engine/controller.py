"""The part of an implicit scheme that runs on its second participant or controller."""

import logging

import numpy as np

from adapter.acceleration import build_accelerator
from adapter.config.model import Configuration, Field, Scheme
from adapter.engine.convergence import Criterion, have_converged
from adapter.engine.logs import TableLog
from adapter.engine.stacking import Stacking
from adapter.engine.waveform import Waveform
from adapter.errors import CouplingError

_PATIENCE = 1000
"""Without an iteration limit, a window fails after this many iterations that bring no progress."""
_log = logging.getLogger(__name__)


class Controller:
    """Judges each iteration, and accelerates those that are repeated.

    `guesses` holds the previous iterate of every field that the controller exchanges.
    """

    def __init__(
        self, config: Configuration, scheme: Scheme, initial: dict[Field, Waveform], log: TableLog
    ) -> None:
        self._config, self._scheme, self._convergence_log = config, scheme, log
        self._criteria = [Criterion(measure) for measure in scheme.measures]
        self.guesses = initial
        self.unconverged_windows = 0
        if scheme.acceleration:
            sent = {exchange.field for exchange in scheme.exchanges if exchange.sender == scheme.controller}
            fields = [field for field in initial if field in sent or not scheme.is_serial]
            self._stacking = Stacking(config, scheme.acceleration, fields)
            self._accelerator = build_accelerator(scheme.acceleration)

    def judge(self, results: dict[Field, Waveform], window: int, iteration: int) -> bool:
        """Whether the window is accepted with these results. If not, `guesses` is the next iterate."""
        # Overflow in a diverging iteration is reported as an error, once.
        with np.errstate(over="ignore", invalid="ignore"):
            if self._accepts(results, window, iteration):
                return True
            self.guesses = results | self._accelerated(results, window, iteration)
        return False

    def complete_window(self, results: dict[Field, Waveform]) -> dict[str, int]:
        """Learn from accepted results, and return the acceleration's columns of the iterations log.

        This is apart from `judge` so that the partners can start on the next window meanwhile.
        """
        columns = {}
        if self._scheme.acceleration:
            columns = self._accelerator.complete_window(self._stacking.stack(self.guesses, results))
        self.guesses = {field: waveform.last() for field, waveform in results.items()}
        return columns

    def _accepts(self, results: dict[Field, Waveform], window: int, iteration: int) -> bool:
        row: dict[str, float] = {"TimeWindow": window, "Iteration": iteration}
        for criterion in self._criteria:
            field = criterion.measure.field
            criterion.update(self.guesses[field].samples[-1], results[field].samples[-1], iteration)
            if criterion.has_overflowed:
                raise self._diverged(criterion.measure.line, window, iteration)
            row[criterion.heading] = criterion.value
        self._convergence_log.add(row)
        if iteration >= self._scheme.min_iterations and have_converged(self._criteria):
            return True
        if self._scheme.max_iterations is None:
            self._require_progress(window, iteration)
        if iteration != self._scheme.max_iterations:
            return False
        self._report_unconverged(window, iteration)
        return True

    def _require_progress(self, window: int, iteration: int) -> None:
        failed = [criterion for criterion in self._criteria if not criterion.satisfied]
        if failed and iteration - max(criterion.best_iteration for criterion in failed) >= _PATIENCE:
            raise self._config.error(
                failed[0].measure.line,
                f"the coupling stagnates in window {window}: {failed[0].heading} is {failed[0].value:.3g}, "
                f"and has not fallen for {_PATIENCE} iterations.",
                "Raise the limit above the solvers' own tolerance, or improve the acceleration.",
            )

    def _report_unconverged(self, window: int, iterations: int) -> None:
        failed = [criterion for criterion in self._criteria if not criterion.satisfied]
        if not failed:
            return
        worst = max(failed, key=lambda criterion: criterion.measure.strict)
        cause = (
            f"{self._config.path}:{worst.measure.line}: window {window} has not converged after "
            f"{iterations} iterations: {worst.heading} is {worst.value:.3g}."
        )
        remedy = "Raise max-iterations or the limit, improve the acceleration, or shorten the windows."
        if worst.measure.strict:
            raise CouplingError(f"{cause}\n{remedy}")
        self.unconverged_windows += 1
        if self.unconverged_windows.bit_count() == 1:
            _log.warning("%s It is accepted anyway (%d so far). %s", cause, self.unconverged_windows, remedy)

    def _accelerated(
        self, results: dict[Field, Waveform], window: int, iteration: int
    ) -> dict[Field, Waveform]:
        if self._scheme.acceleration is None:
            return {}
        iterate = self._stacking.stack(self.guesses, results)
        guess = self._accelerator.next_guess(iterate)
        if not np.isfinite(guess).all():
            raise self._diverged(self._scheme.acceleration.line, window, iteration)
        return self._stacking.unstack(self._stacking.within_bounds(guess, iterate, results), results)

    def _diverged(self, line: int, window: int, iteration: int) -> CouplingError:
        return CouplingError(
            f"{self._config.path}:{line}: the coupling diverged in window {window}, iteration {iteration}."
            "\nUse IQN-ILS with a filter, relax more strongly, or shorten the windows."
        )
