"""After any change of its data, a problem, a solver or a tape that is used again gives what a fresh one gives."""

from types import SimpleNamespace

import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, UnitSquareMesh, as_vector
from firedrake.adjoint import Control, ReducedFunctional

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    GradientFlow,
    Material,
    StrongAnchoring,
    WeakAnchoring,
    layered_mesh,
)

from support.devices import FLAT, UP
from support.tapes import real, record

pytestmark = pytest.mark.filterwarnings("ignore:at the time")


def square():
    """A model's cell. Its data are the mesh, and Constants and Functions in the well, the terms and the anchoring."""
    mesh = UnitSquareMesh(4, 4)
    space = FunctionSpace(mesh, "CG", 1)
    scalars = [Constant(1.0), Constant(1.0), real(mesh, 1.0), Function(space).assign(1.0), Function(space).assign(1.0)]
    kappa, depth, control, strength, slope = scalars
    anchoring = [StrongAnchoring(1, n=as_vector([1, slope])), WeakAnchoring((2, 4), 3 * strength * control, "normal")]
    return SimpleNamespace(
        mesh=mesh,
        scalars=scalars,
        control=control,
        problem=lambda: EricksenProblem(mesh, kappa, DoubleWell(5 * depth), anchoring),
    )


def coated_cell():
    """A device. Its mesh is the whole one, of which the liquid crystal is a region."""
    mesh = layered_mesh({"lc": 5, "coat": 1}, cell_size=0.5)
    scalars = [Constant(1.0), Constant(1.0), real(mesh, 1.0), Function(FunctionSpace(mesh, "DG", 0)).assign(1.0)]
    pretilt, anisotropy, control, coat = scalars
    material = Material.named("5CB", permittivity=(7 + 11.5 * anisotropy, 7))
    data = {
        "anchoring": [StrongAnchoring(["lc bottom", "lc top"], n=(5 * UP * pretilt, FLAT, 0))],
        "electrodes": {"bottom": 0, "top": 1.3 * control},
        "dielectrics": {"coat": 3.5 * coat},
    }
    return SimpleNamespace(
        mesh=mesh, scalars=scalars, control=control, problem=lambda: material.problem(mesh, length_unit=1e-6, **data)
    )


def changes(cell, seed):
    """Return a function for each kind of change, in a random order. Each does the same to every copy of the cell."""
    random = np.random.default_rng(seed)
    held_view = cell.mesh.coordinates.dat.data

    def stretch(factor):
        cell.mesh.coordinates.dat.data[...] *= factor

    def warp(factor):
        held_view[...] += (factor - 1) / 10 * held_view**2

    def move_the_far_end(factor):
        held_view[...] += (factor - 1) * np.maximum(held_view - 5, 0)

    def scale(scalar):
        return lambda factor: scalar.assign(float(factor))

    kinds = [stretch, warp, move_the_far_end, *map(scale, cell.scalars)]
    factors = random.uniform(1.1, 1.4, len(kinds))
    return [lambda each=each: kinds[each](factors[each]) for each in random.permutation(len(kinds))]


def equilibrium(solver):
    result = solver.solve()
    return (result.energy, result.capacitance or 0, solver.problem.energy(result.state)), result.lowest_eigenvalue


def last_energies(solver):
    result = solver.solve()
    return (result.history[0]["energy"], result.energy), 0.0


SOLVERS = {
    "minimizer": (lambda problem: EnergyMinimizer(problem, tol=1e-9), equilibrium),
    "flow": (lambda problem: GradientFlow(problem, 0.1, 0.1, tol=1e-3), last_energies),
    "dynamics": (lambda problem: Dynamics(problem, until=0.002, step=0.001, tol=1e-8), last_energies),
}


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
@pytest.mark.parametrize(
    ("make_cell", "solver", "seed"),
    [(square, name, seed) for seed, name in enumerate(SOLVERS)]
    + [(coated_cell, "minimizer", 3), (coated_cell, "dynamics", 4)],
)
def test_a_solver_that_is_used_again(make_cell, solver, seed):
    make_solver, answer = SOLVERS[solver]
    cell = make_cell()
    reused = make_solver(cell.problem())
    first, _ = answer(reused)
    for count, change in enumerate(changes(cell, seed), 1):
        change()
        fresh = make_cell()
        for same_change in changes(fresh, seed)[:count]:
            same_change()
        (found, eigenvalue), (expected, expected_eigenvalue) = answer(reused), answer(make_solver(fresh.problem()))
        assert found == pytest.approx(expected, rel=1e-6, abs=0)
        assert eigenvalue == pytest.approx(expected_eigenvalue, rel=2e-4)
    assert expected[0] != pytest.approx(first[0], rel=0.01)


@pytest.mark.parametrize("make_cell", [square, coated_cell])
def test_a_tape_keeps_its_own_data_and_the_next_tape_has_the_new_ones(make_cell):
    def taped(cell, minimizer):
        return ReducedFunctional(record(minimizer.solve)[0].energy, Control(cell.control))

    def value_and_slope(energy, cell):
        return float(energy(real(cell.mesh, 1.05))), energy.derivative().dat.data_ro[0]

    cell, fresh = make_cell(), make_cell()
    minimizer = EnergyMinimizer(cell.problem())
    earlier = taped(cell, minimizer)
    before = value_and_slope(earlier, cell)
    for each in (cell, fresh):
        for change in changes(each, seed=5):
            record(change)
    after = value_and_slope(taped(cell, minimizer), cell)
    assert after == pytest.approx(value_and_slope(taped(fresh, EnergyMinimizer(fresh.problem())), fresh), rel=1e-7)
    assert value_and_slope(earlier, cell) == pytest.approx(before, rel=1e-7) and after != pytest.approx(
        before, rel=0.01
    )


@pytest.mark.parallel([1, 2])
def test_the_liquid_crystal_follows_the_whole_mesh_and_cannot_leave_it():
    cell = coated_cell()
    problem = cell.problem()
    before = EnergyMinimizer(problem).solve().capacitance
    cell.mesh.coordinates.dat.data[...] *= 2
    assert EnergyMinimizer(problem).solve().capacitance / before == pytest.approx(0.5, rel=1e-4)
    problem.mesh.coordinates.dat.data[...] *= 2
    with pytest.raises(ValueError, match="Move the whole mesh"):
        EnergyMinimizer(problem).solve()


def test_the_liquid_crystal_follows_without_electrodes_too():
    mesh = layered_mesh({"lc": 5, "coat": 1}, cell_size=0.5)
    anchoring = [StrongAnchoring("lc bottom", n=(0, 1, 0)), StrongAnchoring("lc top", n=(0, 1, 1))]
    problem = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, dielectrics={"coat": 3.5})
    before = EnergyMinimizer(problem).solve().energy
    mesh.coordinates.dat.data[...] *= 2
    assert EnergyMinimizer(problem).solve().energy == pytest.approx(before / 2, rel=1e-4)
