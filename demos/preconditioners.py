"""Krylov iterations against the mesh size, for the presets of the gradient flow.

Each mesh of a hierarchy makes the first iteration of the point defect of point_defect.py. The table holds the
iterations of the first step in n, which starts from zero with a new preconditioner.
"""

import warnings

from firedrake import COMM_WORLD, MeshHierarchy, SpatialCoordinate, UnitSquareMesh, as_vector
from matplotlib.figure import Figure

import firedrake_ericksen as fe

PRESETS = {
    "tangent": ["direct", "incomplete", "multigrid", "geometric_multigrid"],
    "saddle_point": ["direct", "schur", "schur_multigrid", "geometric_multigrid"],
}


def count_iterations(mesh, formulation, preset):
    """Return the Krylov iterations of one step in n."""
    x = SpatialCoordinate(mesh)
    anchoring = fe.StrongAnchoring("on_boundary", s=0.75, n=x - as_vector([0.5, 0.5]))
    problem = fe.EricksenProblem(mesh, kappa=2.0, well=fe.DoubleWell(c_dw=0.1 / 0.3**2), anchoring=[anchoring])
    start = problem.state(s=0.75, n=x - as_vector([0.24, 0.26]), blend=True)
    one_step = {"max_iterations": 1, "max_director_steps": 1}
    flow = fe.GradientFlow(problem, tau_n=0.1, tau_s=0.1, formulation=formulation, preset=preset, **one_step)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solver stopped")
        return flow.solve(start, progress=False).history[1]["krylov_iterations_n"]


with fe.Script(__doc__, solvers=["flow"]) as script:
    meshes = MeshHierarchy(UnitSquareMesh(8, 8), 3 if script.quick else 5)[1:]
    cells = [16 * 2**level for level in range(len(meshes))]
    script.say(f"{'h':>34}" + "".join(f"{f'1/{count}':>7}" for count in cells))
    iterations = {}
    for formulation, presets in PRESETS.items():
        for preset in presets:
            row = [count_iterations(mesh, formulation, preset) for mesh in meshes]
            iterations[formulation, preset] = row
            script.say(f"{formulation:14}{preset:20}" + "".join(f"{count:7}" for count in row))

    if COMM_WORLD.rank == 0:
        figure = Figure(figsize=(9, 3.8), layout="constrained")
        for axes, (formulation, presets) in zip(figure.subplots(1, 2, sharey=True), PRESETS.items(), strict=True):
            for preset, marker in zip(presets, "os^D", strict=True):
                axes.loglog(cells, iterations[formulation, preset], marker=marker, label=preset)
            axes.set(title=f'formulation="{formulation}"', xlabel="$h$", ylabel="Krylov iterations")
            axes.set_xticks(cells, [f"1/{count}" for count in cells])
            axes.set_xticks([], minor=True)
            ticks = [1, 2, 5, 10, 20, 50, 100]
            axes.set_yticks(ticks, map(str, ticks))
            axes.grid(alpha=0.3)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
        script.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(script.output / "iterations.png", dpi=160)
