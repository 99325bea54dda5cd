"""In-plane switching: strips of electrodes on glass twist the director between them, and let light through."""

from math import cos, radians, sin

import firedrake_ericksen as fe

material = fe.Material.named("5CB")

with fe.Script(__doc__, solvers=["minimizer"], own_options={"volts": 3.0}) as script:
    # A cross-section in micrometres: x runs across the strips, y up through the cell, and z along the strips.
    cell_size = 0.3 if script.quick else 0.1
    mesh = fe.layered_mesh(
        {"glass": 2.0, "lc": 3.0, "cover": 1.0},
        12.0,
        cell_size=cell_size,
        edge_cell_size=cell_size / 8,
        electrodes={"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8, 10))},
        periodic="x",
    )
    rubbed = cos(radians(80)), radians(2), sin(radians(80))
    problem = material.problem(
        mesh,
        length_unit=1e-6,
        anchoring=[fe.StrongAnchoring(["lc bottom", "lc top"], n=rubbed)],
        electrodes={"common": 0, "pixel": script.options.volts},
        dielectrics={"glass": 6.9, "cover": 6.9},
    )
    result = script.solve(script.solver(problem))
    transmission = material.transmission(result, 550e-9, polariser_angle=80)
    script.say(f"Between crossed polarisers the cell passes {transmission:.3f} of the polarised light.")
    fe.plot_state(result, script.output / "state.png")
