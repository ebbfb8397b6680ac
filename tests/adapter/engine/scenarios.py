"""Couplings that use remeshing, gradients, actions, and just-in-time and multiscale mappings.

python scenarios.py SCENARIO A|B runs one side with `import precice`, and writes what it has read.
python scenarios.py records all of them on the real library, as scenarios.json.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

RECORDED = Path(__file__).with_suffix(".json")
RANDOM = np.random.default_rng(3).random((4, 12, 3))
GRID = np.array([[x, y, 0.0] for y in (-0.6, 0.0, 0.5) for x in (-0.7, -0.2, 0.1, 0.6)])
LINE = np.array([[-0.6, 0, 0], [0.0, 0, 0], [0.5, 0, 0]])
TRIANGLES = [[i, i + 1, i + 4] for i in (0, 1, 2, 4, 5, 6)] + [
    [i + 1, i + 5, i + 4] for i in (0, 1, 2, 4, 5, 6)
]
ITERATIONS = '<max-iterations value="3" />'
RELAXED = ITERATIONS + '<acceleration:constant><relaxation value="0.4" /></acceleration:constant>'
READ = 'direction="read" from="MA" to="MB" constraint="consistent"'
WRITE = 'direction="write" from="MB" to="MA" constraint="{}"'
NEAREST = f"<mapping:nearest-neighbor {READ} /><mapping:nearest-neighbor {WRITE.format('conservative')} />"
GRADIENTS = (
    f"<mapping:nearest-neighbor-gradient {READ} /><mapping:nearest-neighbor-gradient "
    f"{WRITE.format('consistent')} />"
)
BASIS = '<basis-function:compact-polynomial-c4 support-radius="1.5" />'
SPLINES = "<basis-function:thin-plate-splines />"


def scenario(kind="serial-explicit", b=NEAREST, a="", extra="", meshes=(GRID, RANDOM[0]), **options):
    """A sends the vector U, and B the scalar F. S is there for actions."""
    mesh, root = "MA" if options.get("in_time") else "MB", 'allow-remeshing="true"' * ("remesh" in options)
    uses = '<use-data name="U" /><use-data name="F" /><use-data name="S" />'
    xml = f"""<precice-configuration experimental="true" {root}>
      <log enabled="false" /><profiling mode="off" />
      <data:vector name="U" /><data:scalar name="F" /><data:scalar name="S" />
      <mesh name="MA" dimensions="3">{uses}</mesh><mesh name="MB" dimensions="3">{uses}</mesh>
      <participant name="A"><provide-mesh name="MA" />
        <write-data name="U" mesh="MA" /><read-data name="{options.get("a_reads", "F")}" mesh="MA" />{a}
      </participant>
      <participant name="B">{'<provide-mesh name="MB" />' * (mesh == "MB")}
        <receive-mesh name="MA" from="A" api-access="{mesh == "MA"}" />
        <write-data name="F" mesh="{mesh}" /><read-data name="U" mesh="{mesh}" />{b}
      </participant>
      <m2n:sockets acceptor="A" connector="B" />
      <coupling-scheme:{kind}>
        <participants first="A" second="B" /><max-time-windows value="4" /><time-window-size value="0.5" />
        <exchange data="U" mesh="MA" from="A" to="B" />
        <exchange data="{options.get("b_sends", "F")}" mesh="MA" from="B" to="A" />{extra}
      </coupling-scheme:{kind}>
    </precice-configuration>"""
    return {"xml": xml, "meshes": dict(zip("AB", meshes, strict=True))} | options


def multiscale(tag, reduced, full, options=""):
    common = f'multiscale-axis="{"x" if tag == "radial" else "z"}" multiscale-radius="1" {options}'
    ends = (READ, "spread"), (WRITE.format("consistent"), "collect")
    tags = (
        f'<mapping:{tag}-geometric-multiscale {way} multiscale-type="{kind}" {common} />'
        for way, kind in ends
    )
    return scenario(b="".join(tags), meshes=(reduced, full))


def in_time(read, write, kind="serial-explicit", extra="", basis=BASIS):
    tags = [
        f"<mapping:{method} {way} {attributes}>{basis * method.startswith('rbf')}</mapping:{method}>"
        for (method, _, attributes), way in (
            (read.partition(" "), 'direction="read" from="MA" constraint="consistent"'),
            (write.partition(" "), 'direction="write" to="MA" constraint="conservative"'),
        )
    ]
    return scenario(kind, "".join(tags), extra=extra, meshes=(RANDOM[1], RANDOM[0]), in_time=True)


def action(kind, timing, target, *sources):
    inner = "".join(f'<source-data name="{name}" />' for name in sources) + f'<target-data name="{target}" />'
    return f'<action:{kind} timing="{timing}-mapping-post" mesh="MA">{inner}</action:{kind}>'


SCENARIOS = {
    **{
        f"{dimension} {profile} {section}": multiscale(
            "axial",
            LINE if dimension == "2d-3d" else LINE[1:2],
            GRID[4:8] if dimension == "1d-2d" else GRID,
            f'multiscale-dimension="{dimension}" multiscale-cross-section-profile="{profile}" '
            f'multiscale-cross-section="{section}"',
        )
        for dimension in ("1d-3d", "1d-2d", "2d-3d")
        for profile, section in (("uniform", "circle"), ("parabolic", "circle"), ("parabolic", "square"))
        if (dimension, section) != ("1d-2d", "square")  # the library crashes
    },
    "radial": multiscale("radial", LINE, GRID),
    "gradient": scenario(b=GRADIENTS),
    "gradient, relaxed": scenario("parallel-implicit", GRADIENTS, extra=RELAXED),
    "in time": in_time("nearest-neighbor", "nearest-neighbor", "serial-implicit", ITERATIONS),
    "in time by rbf": in_time("rbf-pum-direct", "rbf-pum-direct"),
    "in time by splines": in_time("rbf-pum-direct", "rbf-pum-direct", basis=SPLINES),
    "coarse graining": in_time("nearest-neighbor", 'coarse-graining radius="0.6"'),
    "areas": scenario(
        a=action("divide-by-area", "read", "F") + action("multiply-by-area", "write", "U"), ends_only=True
    ),
    "sum to send": scenario(
        b=NEAREST + action("summation", "write", "S", "F", "F"), b_sends="S", a_reads="S"
    ),
    "sum to read": scenario(a=action("summation", "read", "S", "F", "F", "F"), a_reads="S"),
    **{
        f"remesh {who} {name}": scenario(f"parallel-{kind}", extra=extra, remesh=who)
        for who in ("A", "B", "AB")
        for name, kind, extra in (
            ("explicit", "explicit", ""),
            ("implicit", "implicit", ITERATIONS),
            ("relaxed", "implicit", RELAXED),
        )
    },
}


def run(precice, title, name, rank=0, size=1, comm=()):
    """What the participant reads in each iteration, at the middle and the end of the window: rows that begin
    with the point."""
    own = SCENARIOS[title]
    participant = precice.Participant(name, "precice-config.xml", rank, size, *comm)
    is_in_time = name == "B" and "in_time" in own
    mesh = "MA" if is_in_time else f"M{name}"
    reads, writes = (own.get("a_reads", "F"), "U") if name == "A" else ("U", "F")

    def define(points):
        points = points[rank::size]
        ids = participant.set_mesh_vertices(mesh, points)
        if participant.requires_mesh_connectivity_for(mesh):
            participant.set_mesh_triangles(mesh, np.array(TRIANGLES))
        return points, ids

    if is_in_time:
        participant.set_mesh_access_region(mesh, [-1, 2] * 3)
    else:
        points, ids = define(own["meshes"][name])
    participant.initialize()
    seen, window = [], 0
    while participant.is_coupling_ongoing():
        participant.requires_writing_checkpoint()
        if is_in_time:
            points = (0.8 * own["meshes"]["B"] + 0.01 * len(seen))[rank::size]
        read = participant.map_and_read_data if is_in_time else participant.read_data
        times = (0.5,) if "ends_only" in own else (0.25, 0.5)
        values = [read(mesh, reads, points if is_in_time else ids, time) for time in times]
        seen.append(
            np.column_stack([points, *(np.reshape(v, (len(points), 1 + 2 * (name == "B"))) for v in values)])
        )
        if name in own.get("remesh", "") and window == 2 and participant.is_time_window_complete():
            participant.reset_mesh(mesh)
            points, ids = define(RANDOM[2 + (name == "B"), : 7 + 2 * (name == "B")])
        field = np.sin(len(seen) + 2 * points)
        field = field if name == "A" else field.sum(axis=1)
        if is_in_time:
            for part in (slice(0, 2), slice(2, None)):
                participant.write_and_map_data(mesh, writes, points[part], field[part])
        else:
            participant.write_data(mesh, writes, ids, field)
            if participant.requires_gradient_data_for(mesh, writes):
                slopes = np.cos(len(seen) + points @ RANDOM[0, : 9 if name == "A" else 3].T)
                participant.write_gradient_data(mesh, writes, ids, slopes)
        participant.advance(0.5)
        window += not participant.requires_reading_checkpoint()
    participant.finalize()
    return seen


def summarised(seen):
    """For each iteration and column, a sum that weighs each point in its own way."""
    return [(np.cos(rows[:, :3] @ [5, 7, 11]) @ rows[:, 3:]).tolist() for rows in seen]


def on_processes(title, folder, prefix=(), launcher=()):
    Path(folder, "precice-config.xml").write_text(SCENARIOS[title]["xml"])
    jobs = [
        subprocess.Popen([*launcher, *prefix, sys.executable, __file__, title, name], cwd=folder)
        for name in "AB"
    ]
    try:
        assert [job.wait(60) for job in jobs] == [0, 0]
    finally:
        for job in jobs:
            job.kill()
    return {name: json.loads(Path(folder, f"{name}.json").read_text()) for name in "AB"}


if __name__ == "__main__":
    if sys.argv[1:]:
        from mpi4py import MPI

        import precice

        world = MPI.COMM_WORLD
        parts = world.gather(run(precice, *sys.argv[1:], world.rank, world.size))
        if parts:
            Path(f"{sys.argv[2]}.json").write_text(
                json.dumps(summarised(map(np.concatenate, zip(*parts, strict=True))))
            )
    else:
        lines = []
        for title in SCENARIOS:
            with tempfile.TemporaryDirectory() as folder:
                lines.append(f"{json.dumps(title)}: {json.dumps(on_processes(title, folder))}")
        RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
