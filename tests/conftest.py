"""Runs the tests on two workers, leaves those for several ranks to test_mpi.py, and the slow ones to --slow."""

import fcntl
import gc
import os
from contextlib import contextmanager

import pytest

os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")  # or PETSc lists pytest's options as misspelt
UNDER_MPIEXEC = any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
ACCELERATOR_OFF = "-ericksen_accelerator false"

# By default `approx` forgives 1e-12, which is more than a capacitance in farads or an energy in joules.
type(pytest.approx(1.0)).DEFAULT_ABSOLUTE_TOLERANCE = 0


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")
    parser.addoption("--no-accelerator", action="store_true", help=f"run the tests with {ACCELERATOR_OFF}")


def pytest_configure(config):
    """PETSc has not started yet, and the environment also reaches the programs that tests start."""
    if config.option.no_accelerator:
        os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} {ACCELERATOR_OFF}"


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    is_worker = hasattr(config, "workerinput")
    if getattr(config.option, "numprocesses", 0) is None and not (UNDER_MPIEXEC or is_worker or config.option.usepdb):
        config.option.numprocesses = 2
        config.option.dist = "worksteal"
    return (yield)


def is_slow(item):
    return item.get_closest_marker("slow") or (UNDER_MPIEXEC and item.get_closest_marker("slow_in_parallel"))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Keep the tests for the present number of ranks: mpi-pytest cannot start OpenMPI from within a test."""
    items[:] = [item for item in items if item.get_closest_marker("parallel[match]")]
    # Not `-m "not slow"` in addopts, which any other -m would replace.
    if not (config.option.slow or "slow" in config.option.markexpr):
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]
    # Last, so that they find their kernels compiled.
    items.sort(key=lambda item: item.get_closest_marker("alone") is not None)


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, which it would scan over and over as kernels are compiled."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def share_the_cores(request, tmp_path_factory):
    """MPI ranks that compete with another worker for a core are slower by orders of magnitude."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    common = tmp_path_factory.getbasetemp().parent
    with (common / "cores.lock").open("w") as cores:
        with (common / "queue.lock").open("w") as queue:
            fcntl.flock(queue, fcntl.LOCK_EX)
            fcntl.flock(cores, fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH)
        yield


@pytest.fixture
def petsc_options():
    """Returns a context in which PETSc has these options, as if they were on the command line."""
    from firedrake.petsc import PETSc

    @contextmanager
    def with_options(**options):
        database = PETSc.Options()
        before = {name: value for name, value in database.getAll().items() if name in options}
        for name, value in options.items():
            database[name] = value
        try:
            yield
        finally:
            for name in options:
                del database[name]
            for name, value in before.items():
                database[name] = value

    return with_options


@pytest.fixture
def accelerated(petsc_options):
    """For the tests of the accelerator itself, which --no-accelerator must not reach."""
    with petsc_options(ericksen_accelerator=True):
        yield


@pytest.fixture
def folder(tmp_path):
    """A path that does not exist yet, the same on every rank."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(tmp_path / "run")
