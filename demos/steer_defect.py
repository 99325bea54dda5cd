"""Find the anchoring on the rim of a disc that steers its defect to a chosen point, with firedrake.adjoint."""

from firedrake import (
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitDiskMesh,
    as_vector,
    assemble,
    cos,
    dx,
    exp,
    sin,
)
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize, pause_annotation

import firedrake_ericksen as fe

with fe.Script(__doc__, solvers=["minimizer"], own_options={"target_x": 0.35, "target_y": 0.2}) as script:
    mesh = UnitDiskMesh(3 if script.quick else 4)
    x, y = SpatialCoordinate(mesh)
    # The anchored director is the radius, turned by an angle that the two controls shape.
    controls = [Function(FunctionSpace(mesh, "R", 0)) for _ in range(2)]
    turn = controls[0] * x + controls[1] * y
    on_rim = as_vector([x * cos(turn) - y * sin(turn), x * sin(turn) + y * cos(turn)])
    problem = fe.EricksenProblem(
        mesh,
        kappa=0.5,  # a soft core, which the mesh hardly pins
        well=fe.DoubleWell(c_dw=0.3),
        anchoring=[fe.StrongAnchoring("on_boundary", s=0.75, n=on_rim)],
    )
    minimizer = fe.EnergyMinimizer(problem)

    continue_annotation()
    before = minimizer.solve()
    # The defect's position, as a smooth functional: the centroid of a weight that peaks where s = 0.
    core = exp(-25 * before.state.s)
    centroid = [assemble(core * coordinate * dx) / assemble(core * dx) for coordinate in (x, y)]
    miss = (centroid[0] - script.options.target_x) ** 2 + (centroid[1] - script.options.target_y) ** 2
    pause_annotation()

    functional = ReducedFunctional(miss, [Control(each) for each in controls])
    best = minimize(functional, method="L-BFGS-B", options={"maxiter": 20})
    for control, value in zip(controls, best, strict=True):
        control.assign(value)
    after = script.solve(minimizer)
    script.say(f"Turning the anchoring by {float(best[0]):.3f} x + {float(best[1]):.3f} y steers the defect")
    aim = f"aimed at ({script.options.target_x:g}, {script.options.target_y:g})"
    fe.plot_state({"radial anchoring": before, aim: after}, script.output / "state.png")
