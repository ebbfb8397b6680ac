"""A value over time, whose future a stream may replace."""

from dataclasses import dataclass

import numpy as np

from adapter.arrays import Floats


@dataclass(frozen=True, eq=False)
class Course:
    """Linear between its times in ms, and held beyond them. Two values at one time are a jump."""

    times: Floats
    values: Floats

    def __call__(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.values)

    def around(self, start: float, end: float) -> "Course":
        """The part that gives the values between two times."""
        first, last = self.times.searchsorted([start, end])
        kept = slice(max(first - 1, 0), last + 1)
        return Course(self.times[kept], self.values[kept])

    def held(self, time: float, value: float, since: float) -> "Course":
        """With another value from some time on. It forgets what was before the time `since`."""
        if self.times[-1] <= time and self.values[-1] == value:
            return self
        first, last = self.times.searchsorted([since, time])
        kept, before = slice(max(first - 1, 0), last), np.interp(time - 1e-9, self.times, self.values)
        times = np.concatenate([self.times[kept], [time, time]])
        return Course(times, np.concatenate([self.values[kept], [before, value]]))
