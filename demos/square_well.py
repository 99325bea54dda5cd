"""A square well with tangent anchoring is a memory: two diagonal states and four rotated ones are all stable."""

from math import log, pi

from firedrake import UnitSquareMesh

import firedrake_ericksen as fe

KAPPA = 1 / 3
XI = 0.002

with fe.Script(__doc__, solvers=["minimizer"]) as script:
    cells = 20 if script.quick else 64
    problem = fe.EricksenProblem(
        UnitSquareMesh(cells, cells, diagonal="crossed"),
        kappa=KAPPA,
        well=fe.DoubleWell.from_coherence_length(xi=XI, kappa=KAPPA),
        anchoring=[fe.StrongAnchoring((1, 2), n=(0, 1)), fe.StrongAnchoring((3, 4), n=(1, 0))],
        line_field=True,
    )
    states = fe.find_equilibria(problem)
    diagonal = states[0]
    rotated = states[2]
    gap = rotated.energy - diagonal.energy
    script.say(
        *states, f"The rotated states lie {gap:.4f} higher. Frank's theory gives {pi / 2 * log(2) * 0.75**2:.4f}."
    )
    titled = {f"diagonal, $E$ = {diagonal.energy:.3f}": diagonal, f"rotated, $E$ = {rotated.energy:.3f}": rotated}
    fe.plot_state(titled, script.output / "states.png")
