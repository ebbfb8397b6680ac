"""The fat layer as a program. It takes the muscle's surface potential and returns the current."""

from participants.common.anatomy.choice import open_case_anatomy
from participants.common.numerics.point_transfer import PointTransfer
from participants.common.run.motion import MeshMotion
from participants.common.run.session import Session
from participants.common.run.stepping import steps_in_stride
from participants.common.settings.case import CURRENT, POTENTIAL
from participants.fat_layer.output import OutputWriter
from participants.fat_layer.volume_conductor import VolumeConductor


def run(session: Session) -> None:
    with session.couple() as coupling:
        anatomy = open_case_anatomy(session.case)
        fat = VolumeConductor(anatomy, session.settings.fat, session.comm)
        domain = fat.domain
        session.restart.keep("potential", fat.potential.array, domain.node_points)
        output = OutputWriter(session, anatomy, fat)
        meshes = session.add_meshes(coupling, [POTENTIAL, CURRENT], domain.space, facets=fat.facets)
        potential, current = (
            PointTransfer(domain, domain.dof_nodes[meshes[data].dofs]) for data in (POTENTIAL, CURRENT)
        )
        motion = MeshMotion(session, coupling, anatomy, fat, output.signals)
        coupling.initialize()
        motion.follow(session.start)
        session.start_stepping(coupling)
        # The fat has no memory, so it needs no checkpoint, and no steps but the muscle's strides.
        scheme, stride = (
            session.case.single_pass,
            steps_in_stride(session.case) * session.settings.time.step,
        )
        has_strides = scheme and any(e.substeps for e in scheme.exchanges if e.field.data == POTENTIAL)
        while coupling.ongoing:
            step = coupling.begin_step(stride if has_strides else None)
            session.time = step.end
            meshes[POTENTIAL].read(POTENTIAL, potential.values)
            with session.stopwatch("potential"):
                potential.put(fat.potential)
                fat.solve()
            meshes[CURRENT].write(CURRENT, current.take(fat.current))
            coupling.advance()
            if coupling.window_complete or not step.ends_window:
                output.write(step.end)
            if coupling.window_complete:
                motion.follow(coupling.time)
                coupling.save_if_due()
    output.close()
    session.finish({"nodes": fat.potential.size, "solver": fat.problem.solver.statistics()})
