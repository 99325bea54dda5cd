"""A sphere with normal anchoring in a uniform nematic carries a Saturn ring or a hedgehog."""

import firedrake_ericksen as fe

KAPPA = 1 / 3

with fe.Script(__doc__, solvers=["minimizer"], own_options={"xi": 0.005}) as script:
    # Lengths are in units of the sphere's radius, so xi = 0.005 is a sphere of about a micrometre.
    fine = 0.14 if script.quick else 0.06
    coarse = 0.6 if script.quick else 0.25
    mesh = fe.ball_mesh(3, cell_size=coarse, particles=[fe.Sphere((0, 0, 0), radius=1)], particle_cell_size=fine)
    problem = fe.EricksenProblem(
        mesh,
        kappa=KAPPA,
        well=fe.DoubleWell.from_coherence_length(xi=script.options.xi, kappa=KAPPA),
        anchoring=[fe.StrongAnchoring("wall", n=(0, 0, 1)), fe.StrongAnchoring("particles", n="normal")],
        line_field=True,
    )
    states = {}
    for result in fe.find_equilibria(problem):
        defects = fe.find_defects(result)
        script.say(result, *defects)
        states.setdefault("Saturn ring" if defects[0].kind == "loop" else "hedgehog", result)
    for name, result in states.items():
        fe.save_run(result, script.output / name.replace(" ", "_"), overwrite=script.options.overwrite)
    titled = {f"{name}, $E$ = {result.corrected_energy:.1f}": result for name, result in states.items()}
    fe.plot_state(titled, script.output / "states.png", [("y", 0)], colour="energy", zoom=dict.fromkeys("xz", (-2, 2)))
    fe.plot_isosurface(states["Saturn ring"], script.output / "ring.png")
