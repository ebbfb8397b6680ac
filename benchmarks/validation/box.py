"""Both box tutorials, and the spectral solver, against a converged solution."""

from benchmarks.validation import probes
from benchmarks.validation.independent.box import solve_box
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import BOX, MONOLITHIC_BOX, read_signals, run_case


def main(report: Report) -> None:
    if report.reference is None:
        print("Skipped: it needs --reference.")
        return
    converged = read_signals(report.reference / "converged.csv")
    results = {case.name: run_case(case, {}, "reference.csv") for case in (BOX, MONOLITHIC_BOX)}
    report.table("against converged.csv", *probes.GROUPS)
    for name, result in (results | {"the spectral solver": solve_box()}).items():
        report.row(name, *map(percent, probes.errors(result, converged)))
    probes.plot(report, "box", {"converged.csv": converged}, {BOX.name: results[BOX.name]})
