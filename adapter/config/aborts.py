"""Valid configurations on which preCICE 3.3 and 3.4 abort in the middle of a run.

`assertions` says whether the build checks its assertions, as conda-forge's does.
"""

from collections.abc import Iterator

from adapter.config.model import Configuration, Exchange, Note, Scheme
from adapter.config.routes import write_route


def stale_samples(config: Configuration) -> Iterator[Note]:
    """Write mappings that trip the assertion "Setting sample outside of valid range!".

    preCICE keeps a participant's written samples while its longest window lasts, and maps them all at the end
    of each shorter one. But the short scheme has by then dropped the past of the data that it exchanges.
    """
    for scheme in config.schemes:
        for exchange in scheme.exchanges:
            for route in write_route(config, exchange).leaves:
                is_dropped = any(e.field == route.origin for e in scheme.exchanges)
                if not route.mapping or is_dropped or not (longer := _outlasting(config, scheme, exchange)):
                    continue
                yield Note(
                    route.mapping.line,
                    f"preCICE aborts on this write mapping if it was built with assertions, because "
                    f"{exchange.sender} sends its result every {scheme.window_size:g} and also has "
                    f"windows of {longer.window_size:g}.",
                    f"Exchange {route.origin} in that scheme too, as the main case does (docs/coupling.md), "
                    "or run on the embedded engine.",
                )


def _outlasting(config: Configuration, scheme: Scheme, exchange: Exchange) -> Scheme | None:
    """A scheme of the sender in one of whose windows a sample outlives the short window after its own."""
    if scheme.window_size is None:
        return None
    # With substeps, a step inside the first short window is already too old in the second.
    limit = (1 if exchange.substeps else 2) * scheme.window_size * (1 + 1e-9)
    if scheme.end_time <= limit:
        return None
    return next((s for s in config.schemes_of(exchange.sender) if (s.window_size or 0) > limit), None)


def zero_columns(config: Configuration, assertions: bool) -> Iterator[Note]:
    """Quasi-Newton methods that fail on data at rest, where all passes of a window are equal."""
    for scheme in config.schemes:
        acceleration = scheme.acceleration
        if not acceleration or acceleration.method not in ("IQN-ILS", "IQN-IMVJ"):
            continue
        settings = acceleration.quasi_newton
        assert settings is not None
        passes = scheme.min_iterations if scheme.measures else scheme.max_iterations or 1
        kind = settings.filter.kind
        if acceleration.method == "IQN-IMVJ":
            fails = passes > 1 or kind == "QR3"
            remedy = 'Take IQN-ILS, or <filter type="QR2"> and no <min-iterations>'
        else:
            only_relaxes = settings.enforce_relaxation and not (kind == "QR1" and settings.reused_windows)
            fails = passes > (2 if only_relaxes else 1)
            remedy = 'Force at most two passes, with <initial-relaxation enforce="true"> and the filter QR2'
        if fails and (assertions or kind != "QR2"):
            yield Note(
                acceleration.line,
                f"preCICE aborts in {acceleration.method} when the data are at rest, because equal passes "
                f"leave it a column of zeros.",
                f"{remedy}; or run on the embedded engine.",
            )
