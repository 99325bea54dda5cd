"""A droplet with planar anchoring has a boojum at each pole, and shows them between crossed polarisers."""

import firedrake_ericksen as fe

KAPPA = 1 / 3
XI = 0.002

with fe.Script(__doc__, solvers=["minimizer"], own_options={"strength": 1000.0}) as script:
    problem = fe.EricksenProblem(
        fe.ball_mesh(1, cell_size=0.15 if script.quick else 0.07),
        kappa=KAPPA,
        well=fe.DoubleWell.from_coherence_length(xi=XI, kappa=KAPPA),
        anchoring=[fe.PlanarAnchoring("wall", strength=script.options.strength)],
        # Any axis is as good as another, so a weak field picks one.
        terms=[fe.ExternalField(anisotropy=1.0, field=(1, 0, 0))],
        line_field=True,
    )
    result = script.solve(script.solver(problem))
    fe.plot_state(result, script.output / "state.png", [("z", 0)])
    # A radius of 5.5 micrometres in green light, and one of 3 micrometres in daylight.
    light = {"birefringence": 0.18, "resolution": 41 if script.quick else 201}
    image = fe.crossed_polarisers(result, wavelength=0.1, **light)
    fe.plot_micrograph(image, script.output / "micrograph.png")
    in_colour = fe.crossed_polarisers(result, wavelength="white", length_unit=3e-6, **light)
    fe.plot_micrograph(in_colour, script.output / "white_light.png")
