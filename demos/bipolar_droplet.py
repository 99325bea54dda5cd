"""A droplet with planar anchoring has a boojum at each pole, and shows them between crossed polarisers."""

from firedrake_ericksen import (
    DoubleWell,
    EricksenProblem,
    ExternalField,
    PlanarAnchoring,
    Script,
    ball_mesh,
    crossed_polarisers,
    plot_micrograph,
    plot_state,
)

KAPPA, XI = 1 / 3, 0.002

with Script(__doc__, solvers=["minimizer"], own_options={"strength": 1000.0}) as script:
    problem = EricksenProblem(
        ball_mesh(1, cell_size=0.15 if script.quick else 0.07),
        KAPPA,
        DoubleWell(c_dw=KAPPA / (24 * XI**2)),
        # Any axis is as good as another, so a weak field picks one.
        terms=[PlanarAnchoring("wall", script.options.strength), ExternalField(1.0, (1, 0, 0))],
        line_field=True,
    )
    result = script.solve(script.solver(problem))
    plot_state(result, script.output / "state.png", [("z", 0)])
    # A radius of 5.5 micrometres in green light, and one of 3 micrometres in daylight.
    light = {"birefringence": 0.18, "resolution": 41 if script.quick else 201}
    image = crossed_polarisers(result, wavelength=0.1, **light)
    plot_micrograph(image, script.output / "micrograph.png")
    in_colour = crossed_polarisers(result, wavelength="white", length_unit=3e-6, **light)
    plot_micrograph(in_colour, script.output / "white_light.png")
