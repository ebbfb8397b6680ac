"""Checks that the results of the main case on preCICE and on the embedded engine agree: main-case.py A B"""

import json
import sys
from pathlib import Path

import numpy as np

folders = [Path(name) for name in sys.argv[1:]]
summaries = [json.loads((folder / "summary.json").read_text()) for folder in folders]
assert [summary["backend"] for summary in summaries] == ["precice", "embedded"]
assert all(summary["participants"]["Muscle"]["largest_net_current"] < 1e-9 for summary in summaries)
for name in ("emg.csv", "force.csv"):
    own, other = (np.loadtxt(folder / name, delimiter=",", skiprows=1)[:, 1:] for folder in folders)
    difference = np.linalg.norm(own - other) / np.linalg.norm(other)
    print(f"The main case's {name} on preCICE differs by {difference:.1e} from the embedded engine's.")
    assert difference < 0.002
