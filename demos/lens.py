"""The voltages on a row of electrodes that make a cylindrical lens, found by the adjoint method."""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, SpatialCoordinate, assemble, dx, exp, sqrt
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize, pause_annotation
from matplotlib.figure import Figure

import firedrake_ericksen as fe

material = fe.Material.named("E7")
# Half the lens, in micrometres, with its axis at x = 0.
WIDTH = 100.0
GAP = 20.0
STRIPS = 6
FOCUS = 3000.0
PLACES = np.linspace(5, 95, 10)
WANTED = 3.5 - PLACES**2 / (2 * FOCUS)


def optical_paths(result):
    """Return int (n_eff - n_o) dy at each place, for light along y that is polarised along the rubbing."""
    mesh = result.state.mesh
    n_e, n_o = material.refractive_index
    rise = Function(FunctionSpace(mesh, "CG", 1)).interpolate(result.state.n[1] ** 2)
    excess = 1 / sqrt(rise / n_o**2 + (1 - rise) / n_e**2) - n_o
    windows = [exp(-(((SpatialCoordinate(mesh)[0] - Constant(place)) / 3) ** 2)) for place in PLACES]
    return [GAP * assemble(excess * w * dx(degree=3)) / assemble(w * dx(degree=3)) for w in windows]


with fe.Script(__doc__, solvers=["minimizer"]) as script:
    # A layer of high permittivity smooths the steps between the strips.
    middles = np.linspace(0, WIDTH, STRIPS)
    strips = {f"strip {i}": ("top", (max(x - 7, 0), min(x + 7, WIDTH))) for i, x in enumerate(middles)}
    mesh = fe.layered_mesh({"lc": GAP, "coat": 10.0}, WIDTH, cell_size=2.5 if script.quick else 1.0, electrodes=strips)
    voltages = [Function(FunctionSpace(mesh, "R", 0), val=1.3) for _ in strips]
    problem = material.problem(
        mesh,
        length_unit=1e-6,
        anchoring=[fe.StrongAnchoring(["lc bottom", "lc top"], n=(0, 0.05, 1))],
        electrodes={"bottom": 0, **dict(zip(strips, voltages, strict=True))},
        dielectrics={"coat": 80.0},
    )
    continue_annotation()
    first = optical_paths(fe.EnergyMinimizer(problem).solve())
    misfit = sum((path - wanted) ** 2 for path, wanted in zip(first, WANTED.tolist(), strict=True))
    pause_annotation()
    reduced = ReducedFunctional(misfit, [Control(each) for each in voltages])
    best = minimize(reduced, bounds=[[0.5] * STRIPS, [3.0] * STRIPS], options={"maxiter": 12 if script.quick else 30})
    for voltage, value in zip(voltages, best, strict=True):
        voltage.assign(value)
    result = script.solve(fe.EnergyMinimizer(problem))
    paths = np.array(optical_paths(result))
    error = np.abs(paths - WANTED).max()
    script.say(
        "Volts: " + ", ".join(f"{float(each):.3f}" for each in best), f"The paths are within {1e3 * error:.0f} nm."
    )

    fe.plot_state(result, script.output / "state.png")
    if mesh.comm.rank == 0:
        figure = Figure(figsize=(5, 3.2), layout="constrained")
        axes = figure.subplots()
        axes.plot(PLACES, WANTED, label=f"a lens with f = {FOCUS / 1000:g} mm")
        axes.plot(PLACES, paths, "o", label="with the voltages found")
        axes.plot(PLACES, np.array(first, dtype=float), ":", color="0.4", label="with 1.3 V on all strips")
        axes.set(xlabel="$x$ (µm)", ylabel="optical path (µm)")
        axes.legend()
        figure.savefig(script.output / "lens.png", dpi=160)
