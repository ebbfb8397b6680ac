"""The coupled box tutorial with other conductivities, against the spectral solver."""

from benchmarks.validation import probes
from benchmarks.validation.independent.box import solve_box
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import BOX, run_case

CONDUCTIVITIES = [(2.5, 0.05), (2.5, 4.0), (3.35, 1.0), (6.7, 4.0), (20.0, 0.05)]
"""Pairs of muscle.sigma_e and fat.sigma."""
EARLY = slice(50)
"""The rows up to 5 ms, before the waves reach the fibres' ends."""


def main(report: Report) -> None:
    report.table("muscle.sigma_e", "fat.sigma", *probes.GROUPS, "worst group to 5 ms")
    for sigma_e, sigma_fat in CONDUCTIVITIES:
        result = run_case(BOX, {"muscle.sigma_e": sigma_e, "fat.sigma": sigma_fat}, "reference.csv")
        spectral = solve_box(sigma_e, sigma_fat)
        errors = [*probes.errors(result, spectral), max(probes.errors(result[EARLY], spectral[EARLY]))]
        report.row(f"{sigma_e:g}", f"{sigma_fat:g}", *map(percent, errors))
