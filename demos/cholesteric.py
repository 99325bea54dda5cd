"""A cholesteric on a rubbed plate, with a surface opposite that lets it turn, winds into a helix of pitch 2 pi / q0."""

import numpy as np
from firedrake import UnitIntervalMesh

import firedrake_ericksen as fe

with fe.Script(__doc__, solvers=["minimizer"], own_options={"pitch": 0.8}) as script:
    mesh = fe.name_boundaries(UnitIntervalMesh(100 if script.quick else 400), {"plate": 1, "surface": 2})
    problem = fe.EricksenProblem(
        mesh,
        kappa=1.0,
        well=fe.DoubleWell(c_dw=100.0),
        anchoring=[fe.StrongAnchoring("plate", s=0.75, n=(0, 1, 0))],
        terms=[
            fe.FrankElasticity(splay=1.0, twist=0.6, bend=1.4, q0=2 * np.pi / script.options.pitch),
            fe.PlanarAnchoring("surface", strength=20.0),
        ],
        director_dim=3,
    )
    result = script.solve(script.solver(problem))

    line = fe.sample_line(result, [0], [1])
    angle = np.unwrap(np.arctan2(line.n[:, 2], line.n[:, 1]))
    script.say(f"The pitch is {2 * np.pi / np.polyfit(line.points[:, 0], angle, 1)[0]:.4f}")
    fe.plot_profiles(result, script.output / "profiles.png", [0], [1])
    # Seen across its axis, the helix shows the stripes of a fingerprint texture.
    image = fe.crossed_polarisers(result, birefringence=0.2, wavelength=0.1, polariser_angle=45, thickness=0.25)
    fe.plot_micrograph(image, script.output / "micrograph.png")
