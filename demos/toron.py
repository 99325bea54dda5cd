"""A toron: a cholesteric between homeotropic plates holds a doubly twisted torus between two point defects."""

from firedrake import BoxMesh, SpatialCoordinate, as_vector, cos, exp, pi, sin, sqrt

import firedrake_ericksen as fe

KAPPA = 1 / 3
XI = 0.002
WIDTH = 3.0

with fe.Script(__doc__, solvers=["minimizer"], own_options={"pitch": 1.1}) as script:
    layers = 12 if script.quick else 20
    mesh = BoxMesh(3 * layers, 3 * layers, layers, WIDTH, WIDTH, 1.0)
    problem = fe.EricksenProblem(
        mesh,
        kappa=KAPPA,
        well=fe.DoubleWell.from_coherence_length(xi=XI, kappa=KAPPA),
        anchoring=[fe.StrongAnchoring("on_boundary", n=(0, 0, 1))],
        terms=[fe.FrankElasticity(splay=1.0, twist=0.63, bend=1.32, q0=2 * pi / script.options.pitch)],
        line_field=True,
    )
    # The uniform state is stable too, so the toron needs a start, as it needs a laser in the laboratory:
    # the director twists by half a turn from the axis outwards, in the middle of the cell only.
    x, y, z = SpatialCoordinate(mesh) - as_vector([WIDTH / 2, WIDTH / 2, 0])
    r = sqrt(x**2 + y**2 + 1e-12)
    angle = pi * exp(-r / 0.5)
    middle = sin(pi * z)
    twisted = as_vector([-y / r * sin(angle), x / r * sin(angle), cos(angle)])
    start = problem.state(s=0.75, n=middle * twisted + (1 - middle) * as_vector([0, 0, 1]))
    result = script.solve(fe.EnergyMinimizer(problem, stay_in_basin=True), start)
    fe.plot_state(result, script.output / "state.png", [("y", WIDTH / 2)])
    fe.plot_state(result, script.output / "middle.png", [("z", 0.5)])
