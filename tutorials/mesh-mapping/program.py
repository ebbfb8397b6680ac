"""Runs the studies, and writes their errors, their orders and a plot."""

import numpy as np
from matplotlib.figure import Figure
from studies import STUDIES

from myocouple.program import Session, TableWriter

CELLS = np.array([8, 16, 32])


def run(session: Session) -> None:
    session.start_stepping()
    mine = list(STUDIES)[session.comm.rank :: session.comm.size]
    found = [(name, [np.sqrt(np.mean(STUDIES[name][0](n) ** 2)) for n in CELLS]) for name in mine]
    errors = dict(session.comm.allreduce(found))
    orders = {name: float(np.log2(errors[name][-2] / errors[name][-1])) for name in STUDIES}
    if session.is_root:
        table = TableWriter(
            session.output("errors.csv"), ["method", *(f"h=1/{n}" for n in CELLS), "order", "theory"]
        )
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "mesh size h", "ylabel": "root mean square error"})
        for name, (_, theory) in STUDIES.items():
            table.write([name, *errors[name], orders[name], theory])
            axes.loglog(1 / CELLS, errors[name], "o-", label=f"{name}: order {orders[name]:.1f}")
        table.close()
        axes.set_xticks(1 / CELLS, [f"1/{n}" for n in CELLS])
        axes.set_xticks([], minor=True)
        figure.legend(loc="outside right center", fontsize=9, frameon=False)
        figure.savefig(session.results.path("errors.png"), dpi=90)
    session.finish(shared={"orders": {name: [orders[name], STUDIES[name][1]] for name in STUDIES}})
