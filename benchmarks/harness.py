"""What the benchmarks share: the demos' problems, a stopwatch, and the NGSolve baseline."""

import os
import re
import statistics
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "demos"))
warnings.filterwarnings("ignore", "the solver stopped without converging")


def timed(action):
    """Return the seconds that an action takes, and its value."""
    started = time.perf_counter()
    value = action()
    return time.perf_counter() - started, value


def poisson_seconds():
    """Return the median time of one assembly and CG + GAMG solve of Poisson's equation on 40 cubes an edge."""
    import firedrake as fd

    space = fd.FunctionSpace(fd.UnitCubeMesh(40, 40, 40, comm=fd.COMM_SELF), "CG", 1)
    u, v, boundary = fd.TrialFunction(space), fd.TestFunction(space), fd.DirichletBC(space, 0, "on_boundary")
    equation = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx == v * fd.dx
    options = {"ksp_type": "cg", "pc_type": "gamg"}
    solve = partial(fd.solve, equation, bcs=boundary, solver_parameters=options)
    return statistics.median([timed(partial(solve, fd.Function(space)))[0] for _ in range(4)][1:])


def median_time(make, run, repeats=3):
    """Return the median seconds of `run(make())`, without those of `make`, and the last value."""
    runs = [timed(partial(run, make())) for _ in range(repeats)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def baseline_seconds_per_step(case, cells, steps):
    """Run ngsolve_flow.py for some director steps."""
    words = [ngsolve_python(), HERE / "ngsolve_flow.py", case, str(cells), "--steps", str(steps)]
    printed = subprocess.run(words, env=without_our_path(), check=True, capture_output=True, text=True).stdout
    figures = dict(re.findall(r"(\w+)=(\S+)", printed))
    return float(figures["seconds"]) / int(figures["director_steps"])


def ngsolve_python():
    """Return an interpreter with NGSolve: $NGSOLVE_PYTHON, or one that is installed on first use.

    NGSolve brings its own Netgen, so it needs an environment of its own.
    """
    if "NGSOLVE_PYTHON" in os.environ:
        return os.environ["NGSOLVE_PYTHON"]
    folder = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "firedrake-ericksen", "ngsolve")
    if not (folder / "ready").exists():
        print(f"Installing NGSolve in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "-q", "ngsolve==6.2.2608", "numpy"], check=True)
        (folder / "ready").touch()
    return folder / "bin" / "python"


def without_our_path():
    return {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}


def verdict(value, target, *, at_most=False):
    met = value <= target if at_most else value >= target
    return f"{value:.3g} (target {'at most' if at_most else 'at least'} {target:g}: {'met' if met else 'MISSED'})"
