"""Errors that end a run with a message for the user and no traceback."""


class SimulationError(RuntimeError):
    """The text is the whole message: the place and the cause, then the remedy on a new line."""


class InputError(SimulationError):
    """A file or a setting cannot be used."""


class SettingError(InputError):
    """A setting turned out to be unusable. The command line adds the file and line that set `key`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(f"{key}: {message}")
        self.key, self.cause = key, message

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """It may travel between ranks."""
        return type(self), (self.key, self.cause)


class ShapeError(SettingError):
    """A muscle's mesh is sound, but has no grid of lines from one end to the other."""


class SolverError(SimulationError):
    """A solver failed. It is raised on every rank; the time loop adds the simulated time."""


class AlreadyCompleteError(SimulationError):
    """A restart has nothing left to do. The command says so, and succeeds."""
