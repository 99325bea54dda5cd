"""A twisted nematic cell of 5CB: its transmission against the voltage, and how fast it switches."""

from math import cos, radians, sin

from firedrake import Constant, IntervalMesh, conditional

import firedrake_ericksen as fe

material = fe.Material.named("5CB")
up = sin(radians(2))
flat = cos(radians(2))


def twisted_cell(volts, cells):
    """The plates are 5 micrometres apart, at x = 0 and x = 5, and rubbed along y and along z."""
    anchoring = [fe.StrongAnchoring(1, n=(up, flat, 0)), fe.StrongAnchoring(2, n=(up, 0, flat))]
    return material.problem(
        IntervalMesh(cells, 5.0), length_unit=1e-6, anchoring=anchoring, electrodes={1: 0, 2: volts}
    )


with fe.Script(__doc__, solvers=["minimizer"]) as script:
    cells = 50 if script.quick else 200
    step = 0.5 if script.quick else 0.05
    light = {"transmission": material.transmission}
    folder = {"folder": script.output, "resume": script.options.resume, "overwrite": script.options.overwrite}

    voltage = Constant(0.0)
    values = [step * i for i in range(round(3 / step) + 1)]
    curve = fe.sweep(twisted_cell(voltage, cells), voltage, values, observe=light, name="volts", **folder)
    script.say(curve)

    # 3 V from 5 ms to 30 ms.
    time = Constant(0.0)
    cell = twisted_cell(conditional(abs(time - 0.0175) < 0.0125, 3.0, 0.0), cells)
    at_rest = fe.EnergyMinimizer(cell).solve()
    pulse = fe.Dynamics(cell, time=time, observe=light, tol=1e-4 if script.quick else 1e-5).solve(at_rest, until=0.12)
    dark = [row["time"] for row in pulse.history if row["transmission"] < 0.5]
    on = 1e3 * (dark[0] - 0.005)
    off = 1e3 * (dark[-1] - 0.03)
    script.say(f"The cell is half dark {on:.0f} ms after switching on, half bright {off:.0f} ms after off.")
    fe.plot_history(pulse, script.output / "switching.png")
