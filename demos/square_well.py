"""A square well with tangent anchoring is a memory: two diagonal states and four rotated ones are all stable."""

from math import log, pi

from firedrake import UnitSquareMesh

from firedrake_ericksen import DoubleWell, EricksenProblem, Script, StrongAnchoring, find_equilibria, plot_state

KAPPA, XI = 1 / 3, 0.002

with Script(__doc__, solvers=["minimizer"]) as script:
    cells = 20 if script.quick else 64
    problem = EricksenProblem(
        UnitSquareMesh(cells, cells, diagonal="crossed"),
        KAPPA,
        DoubleWell(c_dw=KAPPA / (24 * XI**2)),
        anchoring=[StrongAnchoring((1, 2), n=(0, 1)), StrongAnchoring((3, 4), n=(1, 0))],
        line_field=True,
    )
    states = find_equilibria(problem)
    diagonal, rotated = states[0], states[2]
    gap = rotated.energy - diagonal.energy
    script.say(
        *states, f"The rotated states lie {gap:.4f} higher. Frank's theory gives {pi / 2 * log(2) * 0.75**2:.4f}."
    )
    titled = {f"diagonal, $E$ = {diagonal.energy:.3f}": diagonal, f"rotated, $E$ = {rotated.energy:.3f}": rotated}
    plot_state(titled, script.output / "states.png")
