"""python -m benchmarks.validation [STUDY ...]: print the figures of docs/validation.md and draw its plots."""

import argparse
import os
from importlib import import_module
from pathlib import Path

STUDIES = (
    "plane_wave",
    "slab",
    "space_order",
    "time_order",
    "box",
    "conductivities",
    "opendihu",
    "partition",
    "fibres",
    "resolution",
    "cylinder",
    "record_against_run",
    "human",
    "common_mode",
    "fatigue",
    "forearm",
    "needles",
    "contraction",
)


def main() -> None:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads its BLAS
    from benchmarks.validation.report import Report

    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--reference", type=Path, help="the folder with converged.csv and opendihu.csv")
    parser.add_argument(
        "--data", type=Path, help="OpenDiHu's input files; by default data/ beside --reference"
    )
    parser.add_argument("--images", type=Path, default=Path(__file__).parents[2] / "docs" / "images")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {', '.join(sorted(unknown))}; choose from {', '.join(STUDIES)}")
    paths = [path and path.resolve() for path in (arguments.reference, arguments.data)]
    for path in paths:
        if path and not path.exists():
            parser.error(f"{path} does not exist")
    reference, data = paths
    report = Report(arguments.images, reference, data or (reference and reference.parent / "data"))
    for name in arguments.studies or STUDIES:
        study = import_module(f"benchmarks.validation.{name}")
        print(f"\n## {name}: {study.__doc__}", flush=True)
        study.main(report)


if __name__ == "__main__":
    main()
