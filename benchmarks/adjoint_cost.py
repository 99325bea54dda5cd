"""The gradient against the forward solve, with one scalar control and with every vertex value of a field as well."""

from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitCubeMesh, UnitSquareMesh, assemble, dx
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from harness import timed, verdict
from pyadjoint import Tape, set_working_tape

from firedrake_ericksen import DoubleWell, EnergyMinimizer, EricksenProblem, StrongAnchoring


def measure(mesh, check_stability, with_field):
    set_working_tape(Tape())
    x = SpatialCoordinate(mesh)
    kappa = Function(FunctionSpace(mesh, "R", 0), val=2.0)
    anchored = Function(mesh.coordinates.function_space()).interpolate(x)
    anchored.dat.data[:] += 0.2
    problem = EricksenProblem(mesh, kappa, DoubleWell(1.0), [StrongAnchoring("on_boundary", 0.75, anchored)])
    continue_annotation()
    forward, result = timed(lambda: EnergyMinimizer(problem, check_stability=check_stability).solve(progress=False))
    functional = assemble((result.state.s**2 + result.state.n[0]) * dx)
    pause_annotation()
    controls = [Control(kappa), Control(anchored)][: 1 + with_field]
    return forward, timed(ReducedFunctional(functional, controls).derivative)[0]


for small, mesh in [
    (UnitSquareMesh(4, 4), UnitSquareMesh(128, 128)),
    (UnitCubeMesh(3, 3, 3), UnitCubeMesh(24, 24, 24)),
]:
    measure(small, check_stability=True, with_field=True)  # compiles the kernels
    for check_stability, with_field in [(True, False), (True, True), (False, True)]:
        forward, gradient = measure(mesh, check_stability, with_field)
        print(
            f"{mesh.geometric_dimension}D, {check_stability=}, {with_field=}: forward {forward:.2f} s, "
            f"gradient {gradient:.2f} s. Ratio {verdict(gradient / forward, 2, at_most=True)}"
        )
