"""Checkpoints against signals, a kill and a full disk, with real processes."""

import signal
import subprocess
import time

import pytest
from firedrake import COMM_WORLD

from firedrake_ericksen import GradientFlow, load_run, solve_with_checkpoints

from support.paths import TESTS
from support.problems import point_defect, square_problem
from support.processes import command, environment, run

SCRIPT = """
from support.problems import point_defect
from firedrake_ericksen import Script

with Script() as script:
    problem, start = point_defect(8)
    script.solve(script.solver(problem, tau_n=0.1, tau_s=0.01), start)
"""
FILLING_UP = """
import resource
from support.problems import point_defect
from firedrake_ericksen import GradientFlow, Script, solve_with_checkpoints

def fill_the_disk(result):
    if result.iterations == 4:  # from now on, any write beyond 60 kB fails
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

with Script() as script:
    problem, start = point_defect(8)
    solver = GradientFlow(problem, 0.1, 0.01)
    solve_with_checkpoints(solver, start, script.output, checkpoint_every=1, callbacks=fill_the_disk)
"""


@pytest.fixture(scope="module")
def unbroken():
    problem, start = point_defect(8)
    return GradientFlow(problem, 0.1, 0.01).solve(start)


def interrupt(folder, number, *arguments, ready="state.h5"):
    """Start the script, which saves every iteration, and signal it once a file has appeared."""
    words = command("-c", SCRIPT, "--output", folder, "--checkpoint-every", 1, *arguments)
    with subprocess.Popen(words, env=environment(), cwd=TESTS, stderr=subprocess.PIPE, text=True) as process:
        while not all((folder / name).exists() for name in ("state.h5", ready)):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.001)
        process.send_signal(number)
        return process.wait(timeout=120), process.stderr.read()


def resume(folder, *arguments, **keywords):
    return run("-c", SCRIPT, "--output", folder, "--resume", *arguments, cwd=TESTS, **keywords)


def assert_same(result, unbroken):
    assert (result.converged, result.iterations, result.director_steps) == (
        True,
        unbroken.iterations,
        unbroken.director_steps,
    )
    assert (result.energy, result.min_s) == pytest.approx((unbroken.energy, unbroken.min_s), abs=1e-8)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_and_stops(folder, number, unbroken):
    status, messages = interrupt(folder, number)
    saved = load_run(folder)
    assert status == 128 + number and "Traceback" not in messages
    assert f"Stopped after iteration {saved.iterations}," in messages
    assert saved.energy == pytest.approx(unbroken.history[saved.iterations]["energy"]) and not saved.converged


class SignalWithinAnIteration:
    """Signals the last rank after a step in n of the third iteration, which is when the flow asks for `is_urgent`."""

    last_whole = None

    def __call__(self, result):
        self.last_whole = result

    def is_urgent(self):
        if self.last_whole and self.last_whole.iterations == 2 and COMM_WORLD.rank == COMM_WORLD.size - 1:
            signal.raise_signal(signal.SIGTERM)
        return False


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_a_signal_within_an_iteration_saves_the_last_whole_one(folder, unbroken):
    problem, start = point_defect(8)
    sender = SignalWithinAnIteration()
    flow = GradientFlow(problem, 0.1, 0.01)
    with pytest.raises(SystemExit):
        solve_with_checkpoints(flow, start, folder, callbacks=sender)
    saved = load_run(folder)
    assert saved.iterations == 2
    assert square_problem(saved.state.mesh).energy(saved.state) == pytest.approx(
        unbroken.history[2]["energy"], abs=1e-9
    )
    assert_same(solve_with_checkpoints(flow, start, folder, resume=True), unbroken)


@pytest.mark.slow
@pytest.mark.alone
def test_a_kill_in_the_middle_of_a_write_and_a_resume_on_two_ranks(folder, unbroken):
    status, _ = interrupt(folder, signal.SIGKILL, ready=".state.h5.partial")
    assert status == -signal.SIGKILL and 0 < load_run(folder).iterations < unbroken.iterations
    done = resume(folder, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same(load_run(folder), unbroken)


def test_a_full_disk_leaves_the_last_checkpoint(folder):
    done = run("-c", FILLING_UP, "--output", folder, cwd=TESTS)
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert load_run(folder).iterations == 3 and not list(folder.glob(".*partial"))


def test_petsc_options_reach_the_solves_and_win(folder):
    options = "-ericksen_n_pc_type gamg -ericksen_n_ksp_view -ericksen_s_ksp_monitor -ericksen_n_ksp_mointor -log_view"
    done = run("-c", SCRIPT, "--output", folder, "--max-iterations", 1, *options.split(), cwd=TESTS)
    assert done.returncode == 0, done.stderr
    for expected in ("type: gamg", "Residual norms for ericksen_s_", "EricksenDirectorStep", "EricksenOrderStep"):
        assert expected in done.stdout
    assert "PETSc did not use -ericksen_n_ksp_mointor\n" in done.stderr
