"""From a mesh file to a micrograph: a radial droplet shows a cross between crossed polarisers."""

from pathlib import Path

from firedrake_ericksen import (
    DoubleWell,
    EricksenProblem,
    Script,
    StrongAnchoring,
    crossed_polarisers,
    export_vti,
    plot_micrograph,
    plot_state,
    read_mesh,
)

MESH = Path(__file__).parents[1] / "meshes" / "droplet.vol.gz"

with Script(__doc__, solvers=["minimizer", "flow"], own_options={"wavelength": 0.15}) as script:
    problem = EricksenProblem(
        read_mesh(MESH),
        kappa=0.5,
        potential=DoubleWell(c_dw=1.0),
        anchoring=[StrongAnchoring("surface", s=0.75, n="outward")],
    )
    result = script.solve(script.solver(problem, tau_n=0.01, tau_s=0.01))
    plot_state(result, script.output / "state.png", [("z", 0)])
    pixels = 61 if script.quick else 201
    image = crossed_polarisers(result, birefringence=0.2, wavelength=script.options.wavelength, resolution=pixels)
    plot_micrograph(image, script.output / "micrograph.png")
    export_vti(result, script.output / "grid.vti", resolution=32)
