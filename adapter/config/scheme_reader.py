"""Valid tags into the model: coupling schemes, their measures and their acceleration."""

import math
from typing import Any

from adapter.config import model
from adapter.config.names import Names, by_name
from adapter.config.validation import Node

# Leaving these tags out is not the same as writing them without attributes.
_FILTER_IF_ABSENT = model.Filter("QR3", 1e-2)
_RESTART_IF_ABSENT = model.JacobianRestart("RS-SVD", chunk_size=8, truncation_threshold=0.0, reused_windows=0)
_EQUAL_WEIGHTS = model.Preconditioner("constant", freeze_after=-1, update_on_threshold=False)


def read_scheme(node: Node, names: Names) -> model.Scheme:
    """Build one scheme from its tag."""
    acceleration = node.optional("acceleration:*")
    scheme = model.Scheme(
        kind=node.kind,
        participants=_group(node, names) if node.kind == "multi" else _pair(node, names),
        window_size=_window_size(node),
        max_time=_value(node, "max-time"),
        max_time_windows=_value(node, "max-time-windows"),
        min_iterations=_value(node, "min-iterations") or 1,
        max_iterations=_value(node, "max-iterations"),
        exchanges=tuple(_exchange(tag, names) for tag in node.all("exchange")),
        measures=tuple(_measure(tag, names) for tag in node.all("*-convergence-measure")),
        acceleration=_acceleration(acceleration, names) if acceleration else None,
        line=node.line,
    )
    if scheme.max_time is None and scheme.max_time_windows is None:
        raise node.element.error(
            "the scheme never ends.", 'Add <max-time value="..." /> or <max-time-windows value="..." />.'
        )
    if scheme.is_implicit and not scheme.measures and scheme.max_iterations is None:
        raise node.element.error(
            "nothing ends the iterations of this implicit scheme.",
            'Add a convergence measure or <max-iterations value="..." />.',
        )
    if scheme.max_iterations is not None and scheme.min_iterations > scheme.max_iterations:
        raise node.all("min-iterations")[0].element.error(
            f"min-iterations is {scheme.min_iterations}, above max-iterations of {scheme.max_iterations}.",
            "Lower the one or raise the other.",
        )
    return scheme


def _value(node: Node, tag: str) -> Any:
    child = node.optional(tag)
    return child["value"] if child else None


def _pair(scheme: Node, names: Names) -> tuple[str, ...]:
    node = scheme.required("participants", '<participants first="..." second="..." />')
    first, second = names.participant(node, "first"), names.participant(node, "second")
    if first == second:
        raise node.element.error(f"{first} is coupled to itself.", "Name two different participants.")
    return first, second


def _group(scheme: Node, names: Names) -> tuple[str, ...]:
    members = by_name(scheme.all("participant"), "participant").values()
    if len(members) < 2 or sum(member["control"] for member in members) != 1:
        raise scheme.element.error(
            "a multi scheme needs two or more participants, and exactly one of them in control.",
            'List each as <participant name="..." />, and give one control="yes".',
        )
    return tuple(names.participant(node, "name") for node in sorted(members, key=lambda m: m["control"]))


def _window_size(scheme: Node) -> float | None:
    node = scheme.required("time-window-size", '<time-window-size value="0.1" />')
    size: float | None = node["value"]
    if node["method"] == "fixed":
        if size is None or not 0 < size < math.inf:
            raise node.element.error(
                "the window has no valid size.", 'Give a positive number as value="...".'
            )
        return size
    if not scheme.kind.startswith("serial"):
        raise node.element.error(
            'method="first-participant" needs a serial scheme.',
            "Give a fixed size, or make the scheme serial.",
        )
    # -1 is preCICE's way to write "no value".
    if size not in (None, -1):
        raise node.element.error(
            'the value has no effect with method="first-participant".', "Remove the value or the method."
        )
    return None


def _exchange(node: Node, names: Names) -> model.Exchange:
    return model.Exchange(
        field=names.field(node, "data"),
        sender=names.participant(node, "from"),
        receiver=names.participant(node, "to"),
        initialize=node["initialize"],
        substeps=node["substeps"],
        line=node.line,
    )


def _measure(node: Node, names: Names) -> model.Measure:
    kind = node.kind.removesuffix("-convergence-measure")
    if kind == "absolute-or-relative":
        absolute, relative = node["abs-limit"], node["rel-limit"]
    else:
        absolute, relative = (node["limit"], None) if kind == "absolute" else (None, node["limit"])
    field = names.field(node, "data")
    return model.Measure(kind, field, absolute, relative, node["suffices"], node["strict"], node.line)


def _acceleration(node: Node, names: Names) -> model.Acceleration:
    if node.kind == "constant":
        relaxation = node.required("relaxation", '<relaxation value="0.5" />')["value"]
        return model.Acceleration(node.kind, relaxation, (), _EQUAL_WEIGHTS, None, node.line)
    primary = [model.PrimaryField(names.field(t, "name"), t["scaling"], t.line) for t in node.all("data")]
    if not primary:
        raise node.element.error(
            f"<{node.element.tag}> names no data to work on.", 'Add <data name="..." mesh="..." /> to it.'
        )
    weights = node.settings("preconditioner")
    return model.Acceleration(
        method=node.kind,
        relaxation=node.settings("initial-relaxation")["value"],
        primary=tuple(primary),
        preconditioner=model.Preconditioner(
            weights["type"], weights["freeze-after"], weights["update-on-threshold"]
        ),
        quasi_newton=None if node.kind == "aitken" else _quasi_newton(node),
        line=node.line,
    )


def _quasi_newton(node: Node) -> model.QuasiNewton:
    column_filter, restart = _FILTER_IF_ABSENT, _RESTART_IF_ABSENT
    if tag := node.optional("filter"):
        column_filter = model.Filter(tag["type"], tag["limit"])
    if tag := node.optional("imvj-restart-mode"):
        restart = model.JacobianRestart(
            tag["type"], tag["chunk-size"], tag["truncation-threshold"], tag["reused-time-windows-at-restart"]
        )
    return model.QuasiNewton(
        enforce_relaxation=node.settings("initial-relaxation")["enforce"],
        max_columns=node.settings("max-used-iterations")["value"],
        reused_windows=node.settings("time-windows-reused")["value"],
        filter=column_filter,
        reduced_time_grid=node["reduced-time-grid"],
        on_bound_violation=node["on-bound-violation"],
        restart=restart,
    )
