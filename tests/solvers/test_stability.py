"""The verdict on stability, against dense eigenvalues."""

import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    UnitCubeMesh,
    UnitIntervalMesh,
    VectorFunctionSpace,
    as_vector,
    assemble,
    derivative,
    dx,
)
from scipy.linalg import block_diag, eigh, null_space

from firedrake_ericksen import DoubleWell, EnergyMinimizer, EricksenProblem, ExternalField, State, StrongAnchoring
from firedrake_ericksen.solvers.stability import lowest_mode

from support.problems import point_defect

S = 0.75


def dense_spectrum(problem, state):
    """Return the eigenvalues and the modes (ds, dn) of the second variation, from the formula alone."""
    mesh, s, n = problem.mesh, state.s.dat.data_ro, state.n.dat.data_ro
    w = Function(VectorFunctionSpace(mesh, "CG", 1, dim=4))
    w.dat.data[:] = np.column_stack([s, n])
    first = derivative(sum(problem.energy_forms(w[0], as_vector([w[1], w[2], w[3]])).values()), w)
    hessian = assemble(derivative(first, w), mat_type="aij").petscmat[:, :]
    multipliers = (assemble(first).dat.data_ro[:, 1:] * n).sum(axis=1)
    hessian -= np.diag(np.outer(multipliers, (0, 1, 1, 1)).ravel())
    masses = assemble(TestFunction(state.s.function_space()) * dx).dat.data_ro
    mass = np.diag((masses[:, None] * np.column_stack([s**0, s**2, s**2, s**2])).ravel())
    free = problem.state(s=0.1, n=state.n).s.dat.data_ro == 0.1
    planes = [block_diag(1, null_space(each[None]))[:, : 3 * is_free] for each, is_free in zip(n, free, strict=True)]
    basis = block_diag(*planes)
    values, vectors = eigh(basis.T @ hessian @ basis, basis.T @ mass @ basis)
    return values, (basis @ vectors).T.reshape(len(values), -1, 4)


def slab(mesh, along_x=0.0, across=0.0, angle=0.0, bumps=(), anchored=True):
    """A homeotropic cell. The first field destabilises both tilts alike, and the second, with its bumps, only one."""
    x = Function(FunctionSpace(mesh, "CG", 1)).interpolate(SpatialCoordinate(mesh)[0])
    chi = x.copy(deepcopy=True).assign(across)
    for centre, width, height in bumps:
        chi.dat.data[:] += height * np.exp(-(((x.dat.data_ro - centre) / width) ** 2))
    terms = [
        ExternalField(Constant(-S * along_x), (1, 0, 0)),
        ExternalField(S * chi, (0, np.cos(angle), np.sin(angle))),
    ]
    anchoring = [StrongAnchoring((1, 2), n=(1, 0, 0))] * anchored
    problem = EricksenProblem(mesh, 1.0, DoubleWell(100.0), anchoring, terms, director_dim=3)
    return problem, problem.state(S, (1, 0, 0))


def assert_agrees(problem, state, lowest):
    found = EnergyMinimizer(problem).stability(state)
    assert found.stable == (lowest > -1e-3)
    assert found.lowest_eigenvalue == pytest.approx(lowest, rel=0.02, abs=5e-4)
    assert found.lowest_eigenvalue >= lowest - 1e-5


def test_a_saddle_next_to_a_stable_mode():
    found = EnergyMinimizer((cell := slab(UnitIntervalMesh(40), np.pi**2 - 0.7, 1.0, np.radians(41)))[0]).stability(
        cell[1]
    )
    assert not found.stable and found.lowest_eigenvalue == pytest.approx(-0.3, abs=0.02)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("modes", ["close", "repeated", "zero", "localised"])
def test_against_dense_eigenvalues(modes, seed):
    random, mesh = np.random.default_rng(seed), UnitIntervalMesh(40)
    data = {"angle": random.uniform(0, np.pi)}
    if modes == "close":
        data["across"] = 10 ** random.uniform(-2, 0.5)
    elif modes == "localised":
        data["bumps"] = [(random.uniform(0.1, 0.9), 0.02, random.uniform(500, 1500)) for _ in range(3)]
    # The first field shifts the tilting modes, by about its strength, so that the lowest lands near zero.
    wanted = 0.0 if modes == "zero" else random.choice([-1, 1]) * 10 ** random.uniform(-2, 0.3)
    shift = 0.0
    for _ in range(4):
        lowest = dense_spectrum(*(cell := slab(mesh, shift, **data)))[0][0]
        shift += lowest - wanted
    assert lowest == pytest.approx(wanted, abs=2e-4)
    assert_agrees(*cell, lowest)


def test_the_zero_modes_of_a_free_director():
    cell = slab(UnitIntervalMesh(40), anchored=False)
    assert dense_spectrum(*cell)[0][:3] == pytest.approx([0, 0, np.pi**2], abs=0.01)
    assert_agrees(*cell, 0.0)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("shift", [-13.0, -11.0])
@pytest.mark.slow
def test_in_3d_with_multigrid(shift):
    serial, distributed = (
        slab(UnitCubeMesh(12, 4, 4, comm=comm), shift, angle=1.0, bumps=[(0.3, 0.1, 110.0)])
        for comm in (COMM_SELF, COMM_WORLD)
    )
    assert_agrees(*distributed, dense_spectrum(*serial)[0][0])


@pytest.mark.parametrize(("lowest", "stable"), [(-0.05, False), (-0.002, False), (0.5, True)])
def test_an_eigensolver_that_starts_in_the_second_mode_is_found_out(monkeypatch, lowest, stable):
    """Its residual is zero from the start, so that no tolerance would help."""
    mesh = UnitIntervalMesh(40)
    shift = 0.0
    for _ in range(4):
        values, modes = dense_spectrum(*(cell := slab(mesh, shift, across=1.0, angle=0.4)))
        shift += values[0] - lowest
    assert values[1] > 0.9

    def second_mode(second):
        norm = second.landscape.mass[:, None] * np.array([1, S**2, S**2, S**2])
        return second.force(norm * modes[1])

    monkeypatch.setattr(lowest_mode, "_first_guess", second_mode)
    found = EnergyMinimizer(cell[0]).stability(cell[1])
    assert found.stable == stable and found.lowest_eigenvalue == pytest.approx(values[0], abs=3e-4)


@pytest.mark.parametrize("line_field", [False, True])
def test_the_mode_has_the_curvature_that_the_energy_shows(line_field):
    mesh = UnitIntervalMesh(16)
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), StrongAnchoring(2, n=(1, 1, 2))]
    terms = [ExternalField(3.0, (1, 0, 1))]
    problem = EricksenProblem(mesh, 2.0, DoubleWell(1.0), anchoring, terms, director_dim=3, line_field=line_field)
    minimizer = EnergyMinimizer(problem, tol=1e-10)
    result = minimizer.solve()
    mode, (s, n) = minimizer.stability(result).mode, (result.state.s, result.state.n)
    energies = [
        problem.energy(problem.state(s + Constant(t) * mode.s, n + Constant(t) * mode.n)) for t in (-1e-3, 0, 1e-3)
    ]
    squares = mode.s.dat.data_ro**2 + s.dat.data_ro**2 * (mode.n.dat.data_ro**2).sum(axis=1)
    norm = assemble(TestFunction(s.function_space()) * dx).dat.data_ro @ squares
    assert np.diff(energies, 2)[0] / 1e-6 / norm == pytest.approx(result.lowest_eigenvalue, rel=1e-4)
    assert isinstance(mode, State)


def test_a_solve_that_is_stopped_before_its_test_has_not_converged():
    problem, start = point_defect()
    minimizer = EnergyMinimizer(problem)
    whole = minimizer.solve(start)

    def stop_at_the_end(result):
        if result.iterations == whole.iterations:
            raise StopIteration

    stopped = minimizer.solve(start, callbacks=stop_at_the_end)
    assert stopped.history[-1]["residual"] < minimizer.tol and (stopped.converged, stopped.stable) == (False, None)
    resumed = minimizer.resume(stopped)
    assert resumed.converged and resumed.stable
