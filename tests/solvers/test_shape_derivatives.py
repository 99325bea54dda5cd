"""The mesh's coordinates as a control."""

from types import SimpleNamespace

import numpy as np
import pytest
from firedrake import (
    CellDiameter,
    Function,
    FunctionSpace,
    PeriodicRectangleMesh,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    cos,
    dx,
    max_value,
    sin,
)
from firedrake.adjoint import Control, ReducedFunctional, taylor_test

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    Material,
    StrongAnchoring,
    WeakAnchoring,
    layered_mesh,
)

from support.devices import FLAT, UP
from support.problems import G
from support.tapes import record


def displacement(mesh, components):
    return Function(mesh.coordinates.function_space()).interpolate(as_vector(components))


def of_the_shape(mesh, problem, observe):
    """Return an observed number as a function of the displacement of the mesh, and the displacement zero."""
    shift = Function(mesh.coordinates.function_space())

    def forward():
        mesh.coordinates.assign(mesh.coordinates + shift)
        return observe(EnergyMinimizer(problem).solve()), Control(shift)

    return ReducedFunctional(*record(forward)[0]), shift


def along(reduced, direction):
    with reduced.derivative().dat.vec_ro as gradient, direction.dat.vec_ro as vector:
        return gradient.dot(vector)


def energy(result):
    return result.energy


def tilt(result):
    return assemble(result.state.s * result.state.n[0] ** 2 * dx)


def coated_cell(coat=1):
    mesh = layered_mesh({"lc": 5, "coat": 1}, cell_size=0.25)
    [x] = SpatialCoordinate(mesh)
    thicker = displacement(mesh, [max_value(x - 5, 0)])
    mesh.coordinates.assign(mesh.coordinates + (coat - 1) * thicker)
    anchoring = [StrongAnchoring(["lc bottom", "lc top"], n=(UP, FLAT, 0))]
    data = {"anchoring": anchoring, "electrodes": {"bottom": 0, "top": 1.3}, "dielectrics": {"coat": 3.5}}
    problem = Material.named("5CB").problem(mesh, length_unit=1e-6, **data)
    return SimpleNamespace(mesh=mesh, problem=problem, thicker=thicker)


def test_a_twisted_cell_has_an_energy_like_one_over_its_gap():
    mesh = UnitIntervalMesh(100)
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), StrongAnchoring(2, n=(0, 1, 1))]
    problem = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring)
    stretch = displacement(mesh, SpatialCoordinate(mesh))
    reduced, shift = of_the_shape(mesh, problem, energy)
    at_first = reduced(shift)
    assert along(reduced, stretch) == pytest.approx(-at_first, rel=1e-3)
    assert reduced(stretch) == pytest.approx(at_first / 2, rel=1e-3)
    assert along(reduced, stretch) == pytest.approx(-at_first / 4, rel=1e-3)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("observe", "line_field"), [(energy, True), (tilt, False)])
def test_taylor_with_data_that_depend_on_the_position(observe, line_field):
    mesh = UnitSquareMesh(5, 5)
    x, y = SpatialCoordinate(mesh)
    carried = Function(FunctionSpace(mesh, "CG", 1)).interpolate(1 + x * y)
    anchoring = [StrongAnchoring(1, G - 0.1 * y, (cos(y + x), sin(y + x))), WeakAnchoring(2, 3 * carried, (1, y))]
    terms = [FrankElasticity(1.0, 1.0, 1.6), ExternalField(1.2, as_vector([x, 1]))]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(2.0), anchoring, terms, line_field=line_field)
    direction = displacement(mesh, [sin(x + 2 * y) / 4, (x * y + 0.5) / 4])
    reduced, shift = of_the_shape(mesh, problem, observe)
    elsewhere = shift.copy(deepcopy=True).assign(0.4 * direction)
    assert taylor_test(reduced, elsewhere, direction) == pytest.approx(2, abs=0.1)


@pytest.mark.parallel([1, 2])
def test_the_thickness_of_a_coat():
    def fresh(coat):
        return EnergyMinimizer(coated_cell(coat).problem, tol=1e-10).solve().energy

    cell = coated_cell()
    reduced, _ = of_the_shape(cell.mesh, cell.problem, energy)
    assert along(reduced, cell.thicker) == pytest.approx((fresh(1.001) - fresh(0.999)) / 0.002, rel=1e-5)
    assert reduced(cell.thicker) == pytest.approx(fresh(2), rel=1e-9)
    assert EnergyMinimizer(cell.problem).solve().energy == pytest.approx(fresh(2), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_taylor_for_a_device_whose_interface_is_bent():
    mesh = layered_mesh({"lc": 3, "coat": 1}, size=3, cell_size=0.75)
    x, z = SpatialCoordinate(mesh)
    anchoring = [StrongAnchoring(["lc bottom", "lc top"], n=(1, 0.3, 0))]
    data = {"anchoring": anchoring, "electrodes": {"bottom": 0, "top": 1 + 0.1 * x}, "dielectrics": {"coat": 3.5}}
    problem = Material.named("5CB").problem(mesh, length_unit=1e-6, **data)
    direction = displacement(mesh, [0.3 * z, sin(x) * z])
    reduced, shift = of_the_shape(mesh, problem, tilt)
    assert taylor_test(reduced, shift, direction) == pytest.approx(2, abs=0.1)


def test_taylor_on_a_periodic_mesh():
    mesh = PeriodicRectangleMesh(6, 4, 1, 1, direction="x")
    x, y = SpatialCoordinate(mesh)
    anchoring = [StrongAnchoring(3, G, (1, 0)), StrongAnchoring(4, G, (1, 2))]
    direction = displacement(mesh, [0, y * sin(2 * np.pi * x)])
    reduced, shift = of_the_shape(mesh, EricksenProblem(mesh, 1.0, DoubleWell(2.0), anchoring), tilt)
    assert taylor_test(reduced, shift, direction) == pytest.approx(2, abs=0.1)


def test_a_plate_has_the_same_normal_wherever_it_is():
    mesh = UnitIntervalMesh(20)
    anchoring = [WeakAnchoring(1, 2.0, "normal"), StrongAnchoring(2, G, (1, 1))]
    direction = displacement(mesh, SpatialCoordinate(mesh))
    reduced, shift = of_the_shape(mesh, EricksenProblem(mesh, 1.0, DoubleWell(2.0), anchoring, director_dim=2), tilt)
    assert taylor_test(reduced, shift, direction) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("anchoring", "words"),
    [
        (lambda mesh: StrongAnchoring(2, n="inward"), "follows a wall's normal"),
        (lambda mesh: WeakAnchoring(2, 1.0, "normal"), "follows a wall's normal"),
        (lambda mesh: WeakAnchoring(2, 1 / CellDiameter(mesh), (1, 0)), "CellDiameter"),
    ],
)
def test_what_the_gradient_would_miss_is_refused(anchoring, words):
    mesh = UnitSquareMesh(3, 3)
    problem = EricksenProblem(mesh, 1.0, DoubleWell(2.0), [StrongAnchoring(1, n=(-1, 1)), anchoring(mesh)])
    with pytest.raises(NotImplementedError, match=words):
        of_the_shape(mesh, problem, energy)[0].derivative()


def test_only_the_gradient_and_only_of_the_whole_mesh():
    cell = coated_cell()
    reduced, _ = of_the_shape(cell.mesh, cell.problem, energy)
    with pytest.raises(NotImplementedError, match="neither tlm nor hessian"):
        reduced.tlm(cell.thicker)
    with pytest.raises(ValueError, match="moves the liquid crystal alone"):
        of_the_shape(cell.problem.mesh, cell.problem, energy)[0].derivative()
