"""From a mesh file to a micrograph: a radial droplet shows a cross between crossed polarisers."""

from pathlib import Path

import firedrake_ericksen as fe

MESH = Path(__file__).parents[1] / "meshes" / "droplet.vol.gz"

with fe.Script(__doc__, solvers=["minimizer", "flow"], own_options={"wavelength": 0.15}) as script:
    problem = fe.EricksenProblem(
        fe.read_mesh(MESH),
        kappa=0.5,
        well=fe.DoubleWell(c_dw=1.0),
        anchoring=[fe.StrongAnchoring("surface", s=0.75, n="outward")],
    )
    result = script.solve(script.solver(problem, tau_n=0.01, tau_s=0.01))
    fe.plot_state(result, script.output / "state.png", [("z", 0)])
    pixels = 61 if script.quick else 201
    image = fe.crossed_polarisers(result, birefringence=0.2, wavelength=script.options.wavelength, resolution=pixels)
    fe.plot_micrograph(image, script.output / "micrograph.png")
    fe.export_vti(result, script.output / "grid.vti", resolution=32)
