"""Pieces of HTML. Every function here escapes the text that it is given."""

import base64
import io
import json
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


def paragraph(text: str, kind: str = "note") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def table(rows: Iterable[tuple[str, Any]]) -> str:
    """Keys with their values. Nested tables become dotted keys, and unset values are left out."""
    cells = (f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>" for key, value in _flattened(rows))
    return f"<table>{''.join(cells)}</table>"


def columns(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{escape(str(value))}</td>" for value in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def sound(wav: bytes) -> str:
    return f'<p><audio controls src="data:audio/wav;base64,{base64.b64encode(wav).decode()}"></audio></p>'


def folded(title: str, content: str, is_open: bool = False) -> str:
    """`content` is HTML."""
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{content}</details>"


def listing(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def drawing(figure: Figure) -> str:
    file = io.StringIO()
    figure.savefig(file, format="svg", dpi=130, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return f"<figure>{file.getvalue()[file.getvalue().index('<svg') :]}</figure>"


def picture(path: Path) -> str:
    source = f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(path.name)}"></figure>'


def data(name: str, content: dict[str, Any]) -> str:
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{escape(name)}">{text}</script>'


def _flattened(rows: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, str]]:
    for key, value in rows:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from _flattened((f"{key}.{name}", inner) for name, inner in value.items())
        elif isinstance(value, str):
            yield key, value
        elif value is not None:
            text = f"{value:.8g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
            yield key, text if len(text) < 2000 else f"{text[:2000]} ..."
