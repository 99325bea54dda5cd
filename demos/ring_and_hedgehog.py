"""A sphere with normal anchoring in a uniform nematic carries a Saturn ring or a hedgehog."""

from firedrake_ericksen import (
    DoubleWell,
    EricksenProblem,
    Script,
    Sphere,
    StrongAnchoring,
    ball_mesh,
    find_defects,
    find_equilibria,
    plot_isosurface,
    plot_state,
    save_run,
)

KAPPA = 1 / 3

with Script(__doc__, solvers=["minimizer"], own_options={"xi": 0.005}) as script:
    # Lengths are in units of the sphere's radius, so xi = 0.005 is a sphere of about a micrometre.
    fine, coarse = (0.14, 0.6) if script.quick else (0.06, 0.25)
    mesh = ball_mesh(3, cell_size=coarse, particles=[Sphere((0, 0, 0), 1)], particle_cell_size=fine)
    problem = EricksenProblem(
        mesh,
        KAPPA,
        DoubleWell(c_dw=KAPPA / (24 * script.options.xi**2)),
        anchoring=[StrongAnchoring("wall", n=(0, 0, 1)), StrongAnchoring("particles", n="normal")],
        line_field=True,
    )
    states = {}
    for result in find_equilibria(problem):
        defects = find_defects(result)
        script.say(result, *defects)
        states.setdefault("Saturn ring" if defects[0].kind == "loop" else "hedgehog", result)
    for name, result in states.items():
        save_run(result, script.output / name.replace(" ", "_"), overwrite=script.options.overwrite)
    titled = {f"{name}, $E$ = {result.corrected_energy:.1f}": result for name, result in states.items()}
    plot_state(titled, script.output / "states.png", [("y", 0)], colour="energy", zoom=dict.fromkeys("xz", (-2, 2)))
    plot_isosurface(states["Saturn ring"], script.output / "ring.png")
