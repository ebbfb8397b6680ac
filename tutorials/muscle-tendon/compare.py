"""Run it with three accelerations: python compare.py [--out DIR]. It prints a table and draws a plot."""

import argparse
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import myocouple

CASE = Path(__file__).resolve().parent
XML = (CASE / "precice-config.xml").read_text()
ILS = "".join(re.findall(r"(?s)<acceleration:.*</acceleration:IQN-ILS>", XML))
METHODS = {
    "Aitken": re.sub(r"\s*<(filter|max-used|time-windows).*", "", ILS).replace("IQN-ILS", "aitken"),
    "IQN-ILS": ILS,
    "IQN-IMVJ": ILS.replace("IQN-ILS", "IQN-IMVJ").replace('reused value="15"', 'reused value="0"'),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=CASE / "results", help="the folder of the plot")
    out = parser.parse_args().out
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    print("| acceleration | mean iterations | most | last force in N |\n|---|---|---|---|")
    for method, tag in METHODS.items():
        with TemporaryDirectory() as folder:
            (xml := Path(folder, "coupling.xml")).write_text(XML.replace(ILS, tag))
            myocouple.run(CASE, {"coupling": str(xml)}, out=(results := Path(folder, "results")))
            times, forces, _ = np.loadtxt(results / "force.csv", delimiter=",", skiprows=1).T
            counts = np.loadtxt(results / "precice-Mechanics-iterations.log", skiprows=1, usecols=2)
        print(f"| {method} | {counts.mean():.1f} | {counts.max():.0f} | {forces[-1]:.4f} |")
        left.plot(times, forces, label=method)
        right.plot(times, counts, ".-")
    left.set(xlabel="time (ms)", ylabel="force (N)")
    right.set(xlabel="time (ms)", ylabel="iterations", ylim=0)
    left.legend(frameon=False)
    out.mkdir(exist_ok=True)
    figure.savefig(out / "iterations.png", dpi=90)
    print(f"\nThe plot is {out / 'iterations.png'}")


if __name__ == "__main__":
    main()
