"""Recover kappa and an anchoring strength from a noisy observation of a cell, with firedrake.adjoint."""

import numpy as np
from firedrake import COMM_WORLD, Function, FunctionSpace, UnitSquareMesh, assemble, dx, inner
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize, pause_annotation
from firedrake.randomfunctiongen import PCG64, Generator
from matplotlib.figure import Figure

import firedrake_ericksen as fe

TRUE = {"kappa": 0.8, "W": 3.0}
GUESS = {"kappa": 3.0, "W": 0.7}
NOISE = 0.02

with fe.Script(__doc__, solvers=["minimizer"]) as script:
    cells = 16 if script.quick else 48
    mesh = fe.name_boundaries(UnitSquareMesh(cells, cells), {"left": 1, "bottom": 3, "top": 4})
    reals = FunctionSpace(mesh, "R", 0)
    kappa = Function(reals, val=TRUE["kappa"])
    strength = Function(reals, val=TRUE["W"])
    problem = fe.EricksenProblem(
        mesh,
        kappa=kappa,
        well=fe.DoubleWell(c_dw=0.1),
        anchoring=[
            fe.StrongAnchoring("bottom", s=0.75, n=(1, 0)),
            fe.WeakAnchoring("top", strength=strength, easy_axis=(0.3, 1)),
        ],
    )
    minimizer = fe.EnergyMinimizer(problem)
    truth = minimizer.solve().state
    random = Generator(PCG64(seed=1))
    observed = fe.State(*(random.normal(f.function_space(), 0, NOISE) for f in (truth.s, truth.n)))
    observed.s.assign(observed.s + truth.s)
    observed.n.assign(observed.n + truth.n)

    kappa.assign(GUESS["kappa"])
    strength.assign(GUESS["W"])
    continue_annotation()
    state = minimizer.solve().state
    misfit = assemble(((state.s - observed.s) ** 2 + inner(state.n - observed.n, state.n - observed.n)) * dx) / NOISE**2
    pause_annotation()

    path = [list(GUESS.values())]
    functional = ReducedFunctional(misfit, [Control(kappa), Control(strength)])
    minimize(
        functional, method="L-BFGS-B", bounds=[[0.1, 0.1], [10, 10]], tol=1e-7, callback=lambda x: path.append(x.copy())
    )
    kappa.assign(path[-1][0])
    strength.assign(path[-1][1])
    result = script.solve(minimizer)
    script.say(*(f"{name} = {found:.4f} (true {TRUE[name]})" for name, found in zip(TRUE, path[-1], strict=True)))

    fe.plot_state({"observed": observed, "recovered": result}, script.output / "state.png")
    if COMM_WORLD.rank == 0:
        figure = Figure(figsize=(5, 3.4), layout="constrained")
        axes = figure.subplots()
        for name, label, values in zip(TRUE, (r"$\kappa$", "$W$"), np.transpose(path), strict=True):
            (curve,) = axes.plot(values, "o-", label=label)
            axes.axhline(TRUE[name], color=curve.get_color(), linestyle="--", label=f"true {label}")
        axes.set(xlabel="iteration of L-BFGS-B", ylabel="value")
        axes.locator_params(axis="x", integer=True)
        axes.legend()
        figure.savefig(script.output / "parameters.png", dpi=160)
