"""The Freedericksz transition: above a threshold, a field turns the director between two plates.

The director lies in the plates and the field points across them, so the threshold is that of splay:
H_c = pi sqrt(splay s / chi) in a cell of unit thickness.
"""

import numpy as np
from firedrake import COMM_WORLD, Constant, UnitIntervalMesh, as_vector
from matplotlib.figure import Figure

import firedrake_ericksen as fe

SPLAY = 1.0
TWIST = 0.6
BEND = 1.4
CHI = 1.0
S = 0.75
THRESHOLD = np.pi * np.sqrt(SPLAY * S / CHI)

with fe.Script(__doc__, solvers=["minimizer"]) as script:
    strength = Constant(0.0)
    problem = fe.EricksenProblem(
        UnitIntervalMesh(40 if script.quick else 200),  # the plates are x = 0 and x = 1
        kappa=1.0,
        well=fe.DoubleWell(c_dw=1000.0),
        anchoring=[fe.StrongAnchoring("on_boundary", s=S, n=(0, 1, 0))],
        terms=[
            fe.FrankElasticity(splay=SPLAY, twist=TWIST, bend=BEND),
            fe.ExternalField(anisotropy=CHI, field=as_vector([strength, 0, 0])),
        ],
        director_dim=3,
    )
    # Each solve starts from the last. Above the threshold the uniform state is a saddle, which the minimizer leaves.
    minimizer = fe.EnergyMinimizer(problem, stay_in_basin=True)
    state = problem.state()
    ratios = np.linspace(0.025, 2.475, 8 if script.quick else 50)
    tilts = []
    eigenvalues = []
    for ratio in ratios:
        strength.assign(ratio * THRESHOLD)
        eigenvalues.append(minimizer.stability(problem.state()).lowest_eigenvalue)
        state = minimizer.solve(state).state
        middle = fe.sample_line(state, [0], [1], count=3).n[1]
        tilts.append(np.degrees(np.arcsin(min(1, abs(middle[0])))))
    script.solve(minimizer, state)
    onset = np.sqrt(np.interp(0, -np.array(eigenvalues), ratios**2))
    script.say(f"The uniform state loses its stability at {onset:.4f} times the exact threshold")

    if COMM_WORLD.rank == 0:
        figure = Figure(figsize=(9, 3.4), layout="constrained")
        panels = {"tilt in the middle (degrees)": tilts, "lowest eigenvalue, uniform state": eigenvalues}
        for axes, (label, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            axes.plot(ratios, values, ".-")
            axes.axvline(1, color="0.4", linestyle="--", label="exact threshold")
            axes.set(xlabel="$H / H_c$", ylabel=label)
            axes.grid(alpha=0.3)
        axes.legend()
        figure.savefig(script.output / "transition.png", dpi=160)
