"""Where the studies put their figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Report:
    """Prints Markdown tables and saves plots."""

    images: Path
    reference: Path | None
    """The folder with converged.csv and opendihu.csv, if there is one."""
    data: Path | None
    """The folder with OpenDiHu's input files, if there is one."""

    def data_file(self, name: str) -> Path | None:
        return self.data / name if self.data and (self.data / name).exists() else None

    def table(self, *header: str) -> None:
        print()
        self.row(*header)
        print("|---" * len(header) + "|")

    def row(self, *cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    @contextmanager
    def plot(self, name: str, titles: Sequence[str], xlabel: str, ylabel: str) -> Iterator[Any]:
        """A row of axes, one for each title."""
        figure = Figure(figsize=(max(5, 3.4 * len(titles)), 3), layout="constrained")
        axes = figure.subplots(1, len(titles), squeeze=False)[0]
        yield axes
        for axis, title in zip(axes, titles, strict=True):
            axis.set_title(title, fontsize=10)
            axis.set_xlabel(xlabel)
            if axis.get_legend_handles_labels()[0]:
                axis.legend(fontsize=8, frameon=False)
        axes[0].set_ylabel(ylabel)
        self.images.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.images / f"validation-{name}.png", dpi=80)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2f}%"
