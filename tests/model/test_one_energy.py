"""Whoever computes the energy or a derivative of it uses the same integrals and the same rules."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, assemble, conditional, dS, ds, dx, exp, sin
from firedrake.adjoint import Control, ReducedFunctional

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    SplitPotential,
    StrongAnchoring,
    WeakAnchoring,
    invariants,
)

from support.tapes import real, record

pytestmark = pytest.mark.filterwarnings("ignore:the mesh has the regions")
LEFT, LOWER = 11, 12


def overlapping_square():
    """The regions LEFT and LOWER share a quarter. As boundaries those ids share facets with each other, 1 and 3."""
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    marks = [
        fd.Function(fd.FunctionSpace(mesh, family, 0)).interpolate(conditional(inside, 1, 0))
        for family in ("DG", "HDiv Trace")
        for inside in (x < 0.51, y < 0.51)
    ]
    return fd.RelabeledMesh(mesh, marks, [LEFT, LOWER] * 2)


def random_problem(seed):
    """Return a problem with terms that no rule integrates exactly, and the strength that they all have."""
    random, mesh = np.random.default_rng(seed), overlapping_square()
    x, y = fd.SpatialCoordinate(mesh)
    strength = real(mesh, 1.5)
    spot = conditional((x - 0.45) ** 2 + (y - 0.4) ** 2 < 0.07, strength, 0.0)
    measures = [dx, dx(LEFT), dx(LOWER), dx(degree=1), dx(scheme="auto"), ds, ds(2), ds(LEFT), ds(LOWER)]
    densities = [
        lambda s, along: spot * s * along,
        lambda s, along: strength * sin(5 * x + s) * along,
        lambda s, along: strength * exp(-3 * y * along) * s**2,
        lambda s, along: strength * fd.erf(s * along),  # which the accelerator leaves to Firedrake
    ]

    def term(density, measure):
        return lambda s, n: density(s, invariants(n).along(Constant((0.6, 0.8)))) * measure

    terms = [term(densities[random.integers(4)], measures[each]) for each in random.choice(9, 3, replace=False)]
    terms += [[ExternalField(spot, (1, 1)), WeakAnchoring(4, spot + x, (1, 2))][seed % 2]]
    terms += [term(densities[0], dx(LEFT) if seed % 2 else dx(LOWER))]
    rough_well = SplitPotential(lambda s: 40 * (s - 0.7) ** 2, lambda s: conditional(x < 0.6, sin(9 * s) / 9, 0))
    well = [DoubleWell(5.0), rough_well][random.integers(2)]
    anchoring = [StrongAnchoring(1, n=(1, 0))]
    return EricksenProblem(mesh, 1.0, well, anchoring, terms, line_field=bool(seed // 2 % 2)), strength


def rayleigh_quotient(problem, state, mode):
    """Return E''(v, v) / |v|^2 from second differences of `problem.energy`, with the lumped norm of the test."""

    def moved(step):
        other = state.copy()
        other.s.dat.data[:] += step * mode.s.dat.data_ro
        n = state.n.dat.data_ro + step * mode.n.dat.data_ro
        other.n.dat.data[:] = n / np.linalg.norm(n, axis=1)[:, None]
        return problem.energy(other)

    weights = assemble(fd.TestFunction(state.s.function_space()) * dx).dat.data_ro
    squares = mode.s.dat.data_ro**2 + state.s.dat.data_ro**2 * (mode.n.dat.data_ro**2).sum(axis=1)
    return (moved(1e-3) - 2 * moved(0) + moved(-1e-3)) / 1e-6 / problem.mesh.comm.allreduce(weights @ squares)


@pytest.mark.parametrize("accelerator", [True, False])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_all_energies_and_derivatives_agree(seed, accelerator, petsc_options):
    problem, strength = random_problem(seed)
    with petsc_options(ericksen_accelerator=accelerator):
        minimizer = EnergyMinimizer(problem)
        result, _ = record(minimizer.solve)
        state, stability = result.state, minimizer.stability(result)
        forms = problem.energy_forms(state.s, state.n).values()
        energies = problem.energy(state), sum(map(assemble, forms)), assemble(sum(forms))
        assert energies == pytest.approx([float(result.energy)] * 3, rel=1e-12)
        assert rayleigh_quotient(problem, state, stability.mode) == pytest.approx(stability.lowest_eigenvalue, rel=1e-4)
        energy = ReducedFunctional(result.energy, Control(strength))
        slope = energy.derivative().dat.data_ro[0]
        above, below = (energy(real(problem.mesh, 1.5 + step)) for step in (1e-4, -1e-4))
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-6)


@pytest.mark.slow
def test_on_curved_cells_too():
    flat = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(flat)
    mesh = fd.Mesh(fd.Function(fd.VectorFunctionSpace(flat, "CG", 2)).interpolate(fd.as_vector([x, y + x**2 / 3])))
    spot = conditional(fd.SpatialCoordinate(mesh)[0] < 0.45, 3.0, 0.0)
    terms = [lambda s, n: spot * s * n[1] * dx + exp(4 * n[1]) * ds(2)]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(5.0), [StrongAnchoring(1, n=(1, 0))], terms)
    minimizer = EnergyMinimizer(problem, tol=1e-9)
    result = minimizer.solve()
    stability = minimizer.stability(result)
    summed = assemble(sum(problem.energy_forms(result.state.s, result.state.n).values()))
    assert (problem.energy(result.state), summed) == pytest.approx([result.energy] * 2, rel=1e-12)
    quotient = rayleigh_quotient(problem, result.state, stability.mode)
    assert quotient == pytest.approx(stability.lowest_eigenvalue, rel=1e-4)


@pytest.mark.parallel([1, 3])
def test_terms_on_overlapping_ids_count_once_each():
    mesh = overlapping_square()
    sizes = {dx: 1, dx(LEFT): 0.5, dx(LOWER): 0.5, dx((LEFT, LOWER)): 1, ds: 4, ds(LEFT): 2, ds(3): 1}
    terms = [lambda s, n, measure=measure: s**2 * measure for measure in sizes]
    # Of the inner edges with their middles at x <= 0.5, 14 lie along the axes and 8 are diagonals.
    terms += [lambda s, n: s("+") ** 2 * dS(LEFT), lambda s, n: 0.5 * s("+") ** 2 * (dS(LOWER) + dS)]
    expected = [*sizes.values(), (14 + 8 * 2**0.5) / 4, (38 + 24 * 2**0.5) / 8]
    problem = EricksenProblem(mesh, 1.0, terms=terms)
    state = problem.state(s=0.5, n=(1, 0))
    _, *forms = problem.energy_forms(state.s, state.n).values()
    assert [4 * assemble(form) for form in forms] == pytest.approx(expected)
    assert 4 * problem.energy(state) == pytest.approx(sum(expected))


def test_firedrakes_default_degree_holds_for_the_minimizer_too(monkeypatch):
    monkeypatch.setitem(fd.parameters["form_compiler"], "quadrature_degree", 1)
    anchoring = [StrongAnchoring(1, 0.1, (1, 0)), StrongAnchoring(2, 0.9, (1, 0))]
    problem = EricksenProblem(fd.UnitIntervalMesh(1), 1.0, DoubleWell(1.0), anchoring, director_dim=2)
    result = EnergyMinimizer(problem, check_stability=False).solve()
    by_the_midpoint_rule = 0.8**2 / 2 + 16 / 2**4 - 64 / 3 / 2**3 + 6 / 2**2 + 9 / 16
    assert (result.energy, problem.energy(result.state)) == pytest.approx([by_the_midpoint_rule] * 2)
