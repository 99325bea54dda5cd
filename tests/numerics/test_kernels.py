"""Our own loops over cells against Firedrake's assembly of the same forms."""

import operator

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace, derivative, ds, dx, grad, inner
from ufl import And, Not, Or, atan2, conditional, eq, ge, gt, le, lt, max_value, min_value, ne

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    Material,
    PlanarAnchoring,
    StrongAnchoring,
    WeakAnchoring,
    layered_mesh,
    region_mesh,
)
from firedrake_ericksen.model.discrete.discretisation import Discretisation
from firedrake_ericksen.model.discrete.fields import Fields
from firedrake_ericksen.numerics import assembly as forms
from firedrake_ericksen.numerics.assembly import (
    FunctionalAssembler,
    MatrixAssembler,
    ProjectedAssembler,
    VectorAssembler,
)
from firedrake_ericksen.numerics.matrices import multiply

pytestmark = pytest.mark.usefixtures("accelerated")

EXACTLY = {"rel": 1e-11, "abs": 1e-12}


def crooked(dimension):
    """Return a mesh without right angles, whose cells do not fill the last batch."""
    mesh = [fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh][dimension - 1](*(7, 3, 3)[:dimension])
    points = mesh.coordinates.dat.data
    points += 0.04 * np.sin(7 * points.reshape(len(points), dimension)[:, ::-1] + 1).reshape(points.shape)
    return mesh


def noise(space, seed=0):
    function = Function(space)
    data = function.dat.data_wo
    data[...] = np.random.default_rng([seed, space.comm.rank]).uniform(0.2, 0.8, data.shape)
    return function


@pytest.fixture
def without_firedrake(monkeypatch):
    """Or a comparison with Firedrake would compare it with itself."""
    monkeypatch.setattr(forms, "FiredrakeAssembler", None)


def check_value_and_gradient(energy, field):
    assert FunctionalAssembler({"E": energy})()["E"] == pytest.approx(fd.assemble(energy), **EXACTLY)
    force = derivative(energy, field)
    assert VectorAssembler(force)() == pytest.approx(fd.assemble(force).dat.data_ro, **EXACTLY)


def check_hessian(energy, field):
    """Compare T^T A T + D with differences of the gradient, which the other checks tie to Firedrake's."""
    random = np.random.default_rng(field.comm.rank)
    count = len(field.dat.data_ro)
    bases = random.normal(size=(count, len(field), 2))
    x = random.normal(size=(count, 2))
    diagonal = random.normal(size=(count, 1, 1)) * np.array([[1.0, 2.0], [2.0, 3.0]])
    product = ProjectedAssembler(derivative(derivative(energy, field), field), 2)(bases, diagonal)
    force = VectorAssembler(derivative(energy, field))
    middle = field.dat.data_ro.copy()
    sides = []
    for step in (1e-6, -1e-6):
        field.dat.data_wo[...] = middle + step * np.einsum("via,va->vi", bases, x)
        sides.append(force() / (2 * step))
    expected = np.einsum("via,vi->va", bases, sum(sides)) + np.einsum("vab,vb->va", diagonal, x)
    assert product(x) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension, line_field", [(1, True), (2, False), (3, False), (3, True)])
def test_the_built_in_terms(without_firedrake, dimension, line_field):
    mesh = crooked(dimension)
    terms = [
        FrankElasticity(1.0, 0.6, 1.4, q0=2.0),
        ExternalField(1.5, (0.3, 1, 0.2)),
        WeakAnchoring(1, 2.0, (0, 1, 1), preferred_s=0.6),
        PlanarAnchoring(2, 3.0),
    ]
    problem = EricksenProblem(mesh, 0.7, DoubleWell(2.0), terms=terms, director_dim=3, line_field=line_field)
    fields = Fields(Discretisation(problem))
    fields.field.assign(noise(fields.field.function_space()))
    energy = sum(fields.forms.values())
    check_value_and_gradient(energy, fields.field)
    check_hessian(energy, fields.field)


@pytest.mark.parallel([1, 3])
def test_a_potential_on_a_periodic_mesh_with_glass(without_firedrake):
    mesh = layered_mesh({"glass": 1, "lc": 1}, 2.0, cell_size=0.4, periodic="x")
    problem = Material.named("5CB").problem(
        mesh, length_unit=1e-6, electrodes={"bottom": 0, "top": 1}, dielectrics={"glass": 5}
    )
    fields = Fields(Discretisation(problem))
    fields.field.assign(noise(fields.field.function_space()))
    fields.phi.assign(noise(fields.phi.function_space()))
    energy = fields.forms["electric"] + fields.forms["dielectric"]
    check_value_and_gradient(energy, fields.phi)
    form = derivative(derivative(energy, fields.phi), fields.phi)
    ours = MatrixAssembler(form)()
    theirs = fd.assemble(form).petscmat
    x = fields.phi.dat.data_ro
    assert multiply(ours, x) == pytest.approx(multiply(theirs, x), **EXACTLY)


def test_functions_conditions_and_data_of_a_users_term(without_firedrake):
    mesh = crooked(2)
    u = noise(VectorFunctionSpace(mesh, "CG", 1))
    x, y = fd.SpatialCoordinate(mesh)
    c = Constant((0.3, 0.6))
    by_cell = noise(FunctionSpace(mesh, "DG", 0))
    a, b = u
    real = Function(FunctionSpace(mesh, "R", 0), val=1.7)
    functions = [fd.sqrt, fd.exp, fd.ln, fd.sin, fd.cos, fd.tan, fd.sinh, fd.cosh, fd.tanh, fd.asin, fd.acos, fd.atan]
    density = sum((k + 1) * f(a * b) for k, f in enumerate(functions)) + atan2(a, b) + a**b + a**2.5 + b**-2 / a
    density += abs(a - b) + min_value(a, b) + 2 * max_value(a, 0.5) + fd.div(x * u) * fd.curl(u) + real * fd.dot(c, u)
    switch = conditional(Or(And(ge(x, 0.4), le(y, 0.7)), Not(x > 0.1)), by_cell, 2.0)
    switch += conditional(eq(c[0], 0.3), 1.0, 5.0) + conditional(ne(c[1], 0.6), 7.0, x)
    check_value_and_gradient(switch * density * dx(degree=3) + inner(u, fd.FacetNormal(mesh)) ** 3 * ds((1, 4)), u)


@pytest.mark.parametrize("compare", [lt, le, gt, ge, eq, ne])
def test_comparisons_of_equal_and_of_unequal_numbers(without_firedrake, compare):
    left = Constant(0.0)
    form = conditional(compare(left, Constant(1.0)), 1.0, 0.0) * dx(fd.UnitIntervalMesh(1))
    assembler = FunctionalAssembler({"holds": form})
    for value in (0.0, 1.0, 2.0):
        left.assign(value)
        assert assembler()["holds"] == getattr(operator, compare.__name__)(value, 1.0)


def test_forms_that_share_their_data_in_another_way_do_not_share_a_kernel(without_firedrake):
    measure = dx(fd.UnitIntervalMesh(1))
    two = Constant(2.0)
    five = Constant(5.0)
    for repeated in (two, five):
        assembler = FunctionalAssembler({"ratio": two / five * measure, "repeated": repeated * measure})
        assert assembler() == pytest.approx({"ratio": 0.4, "repeated": float(repeated)})


def test_a_form_follows_its_data_and_its_mesh(without_firedrake):
    mesh = fd.UnitSquareMesh(2, 2)
    first = Constant(2.0)
    second = Constant(5.0)
    # Their signatures are equal but for the order of the Constants.
    numbers = FunctionalAssembler({"one": first / second * dx(mesh), "other": second / first * dx(mesh)})
    assert numbers() == pytest.approx({"one": 0.4, "other": 2.5})
    first.assign(10.0)
    mesh.coordinates.dat.data[:] *= 3
    assert numbers() == pytest.approx({"one": 18.0, "other": 4.5})


@pytest.mark.parallel([1, 3])
def test_firedrake_takes_what_the_loops_do_not_know():
    mesh = crooked(2)
    u = noise(VectorFunctionSpace(mesh, "CG", 1))
    quadratic = noise(FunctionSpace(mesh, "CG", 2))
    # The branch that is not taken is NaN, and must not reach the gradient.
    guarded = conditional(u[0] > 0.5, fd.sqrt(u[0] - 0.45), 0.0) * dx(degree=1)
    energy = inner(grad(u), grad(u)) * dx + quadratic * u[1] ** 3 * dx + guarded + fd.avg(u[0]) ** 2 * fd.dS
    check_value_and_gradient(energy, u)
    check_hessian(energy, u)


def test_a_solve_is_the_same_through_firedrake(petsc_options):
    def solve():
        anchoring = [StrongAnchoring(1, n=(1, 0)), StrongAnchoring(2, n=(1, 1))]
        return EnergyMinimizer(EricksenProblem(fd.UnitSquareMesh(6, 6), 0.5, DoubleWell(1.0), anchoring)).solve()

    ours = solve()
    with petsc_options(ericksen_accelerator=False):
        theirs = solve()
    assert ours.energy == pytest.approx(theirs.energy, rel=1e-11)
    assert ours.lowest_eigenvalue == pytest.approx(theirs.lowest_eigenvalue, rel=1e-4)


def test_forms_that_differ_in_the_length_of_a_constant_do_not_share_a_kernel(without_firedrake):
    mesh = fd.UnitSquareMesh(2, 2)
    for entries in [(2.0, 3.0), (2.0, 3.0, 100.0)]:
        vector = Constant(entries)
        factor = Constant(5.0)
        assert FunctionalAssembler({"E": factor * vector[1] * dx(mesh)})()["E"] == pytest.approx(15.0)


def test_an_infinite_value_that_is_capped_does_no_harm(without_firedrake):
    mesh = fd.UnitSquareMesh(2, 2)
    u = noise(VectorFunctionSpace(mesh, "CG", 1))
    capped = min_value(1 / fd.SpatialCoordinate(mesh)[0], 10.0) * u[0] ** 2 * ds
    check_value_and_gradient(capped + min_value(u[1], Constant(np.inf)) * dx, u)


def test_piecewise_constants_within_a_cell_and_derivatives_along_constants():
    mesh = crooked(2)
    u = noise(FunctionSpace(mesh, "CG", 1))
    parts = noise(FunctionSpace(mesh, "DG", 0, variant="alfeld"))
    for form in (parts * u * dx, derivative(u**3 * dx, u, Constant(1.0))):
        assert FunctionalAssembler({"E": form})()["E"] == pytest.approx(fd.assemble(form), **EXACTLY)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_term_that_no_rule_integrates_exactly_has_one_energy(degree):
    mesh = fd.UnitSquareMesh(4, 4)
    one = Function(FunctionSpace(mesh, "CG", degree)).assign(1.0)
    step = fd.SpatialCoordinate(mesh)[0] < 0.4

    def term(s, n):
        return conditional(step, -3.0, 0.0) * s * dx + one * s**4 * dx

    problem = EricksenProblem(mesh, 1.0, DoubleWell(1.0), [StrongAnchoring(1, n=(1, 0))], [term])
    result = EnergyMinimizer(problem).solve()
    assert result.converged and result.iterations < 30
    assert result.energy == pytest.approx(problem.energy(result.state), rel=1e-10)
    assert result.history[-1]["energy_term"] == pytest.approx(fd.assemble(term(result.state.s, None)), rel=1e-10)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("is_on", [True, False])
def test_ranks_that_hold_only_glass(is_on, petsc_options):
    mesh = region_mesh(layered_mesh({"glass": 3, "lc": 1}, 1.0, cell_size=0.25), "lc")
    problem = EricksenProblem(mesh, 1.0, DoubleWell(1.0), terms=[WeakAnchoring("on_boundary", 1.0, (1, 1))])
    with petsc_options(ericksen_accelerator=is_on):
        result = EnergyMinimizer(problem).solve(problem.state(s=0.6, n=(1, 0)))
    assert result.stable and result.energy == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("progress, lines", [(None, 1), (False, 0)])
def test_a_solve_says_once_that_it_compiles(capsys, progress, lines):
    # A number in a form is a part of its kernel, so this one is in no cache.
    factor = np.random.default_rng().uniform(1, 2)
    problem = EricksenProblem(
        fd.UnitIntervalMesh(4), 1.0, DoubleWell(1.0), terms=[lambda s, n: factor * n[0] ** 2 * dx], director_dim=2
    )
    for expected in (lines, 0):
        EnergyMinimizer(problem, check_stability=False).solve(progress=progress)
        assert capsys.readouterr().err.count("Compiling") == expected
