"""How a line field is discretised, and how far two states are apart."""

from dataclasses import replace

import numpy as np
import pytest
from firedrake import Constant, UnitCubeMesh, UnitSquareMesh, assemble, dx

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    GradientFlow,
    StrongAnchoring,
    invariants,
)
from firedrake_ericksen.model.director.distance import distance, order_parameter
from firedrake_ericksen.model.director.kinds import director_kind
from firedrake_ericksen.numerics.vertices import Vertices

from support.problems import around, point_defect
from support.results import flipped

pytestmark = pytest.mark.filterwarnings("ignore:the cores are not resolved")


def hedgehog(c_dw, line_field=True, terms=(), mesh=None):
    mesh = mesh or UnitCubeMesh(7, 7, 7)
    anchoring = [StrongAnchoring("on_boundary", n=around(mesh, (0.5, 0.5, 0.5)))]
    return EricksenProblem(mesh, 1.0, well=DoubleWell(c_dw), anchoring=anchoring, terms=terms, line_field=line_field)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("c_dw", "kind"), [(1.0, "tensor"), (1000.0, "oriented")])
def test_a_result_says_which_energy_it_has(c_dw, kind):
    problem = hedgehog(c_dw)
    shown = set()
    result = EnergyMinimizer(problem).solve(callbacks=lambda so_far: shown.add(so_far.state.kind))
    state = result.state
    assert state.kind == kind == state.copy().kind and None not in shown
    assert problem.energy(state) == pytest.approx(result.energy, rel=1e-12)
    forms = problem.energy_forms(state.s, state.n, kind=state.kind)
    assert sum(map(assemble, forms.values())) == pytest.approx(result.energy, rel=1e-12)


def test_the_papers_director_is_signed():
    problem, start = point_defect(4)
    assert GradientFlow(problem, 0.1, 0.1).solve(start).state.kind == "signed"
    assert EnergyMinimizer(problem).solve(start).state.kind == "signed"


@pytest.mark.parallel([1, 3])
def test_a_recorded_kind_stands_when_the_data_change():
    """With s = 0.75 the well has no energy, but its depth decides how a state without a kind is discretised."""
    depth = Constant(1.0)
    problem = hedgehog(depth)
    state = problem.state(s=0.75, n=around(problem.mesh, (0.5, 0.5, 0.5)))
    as_a_tensor = problem.energy(state)
    as_a_vector = hedgehog(1.0, line_field=False, mesh=problem.mesh).energy(state)
    assert as_a_vector > 1.05 * as_a_tensor
    for c_dw, chosen in [(1.0, as_a_tensor), (1000.0, as_a_vector)]:
        depth.assign(c_dw)
        assert problem.energy(state) == pytest.approx(chosen, rel=1e-12)
        assert problem.energy(replace(state, kind="tensor")) == pytest.approx(as_a_tensor, rel=1e-12)
        assert problem.energy(replace(state, kind="oriented")) == pytest.approx(as_a_vector, rel=1e-12)
    with pytest.raises(ValueError, match="kind of director must be one of"):
        problem.energy(replace(state, kind="vector"))


@pytest.mark.parallel([1, 3])
def test_an_oriented_state_whose_signs_were_changed_is_oriented_again():
    problem = hedgehog(1000.0)
    state = replace(problem.state(s=0.75, n=around(problem.mesh, (0.5, 0.5, 0.5))), kind="oriented")
    assert problem.energy(flipped(state)) == pytest.approx(problem.energy(state), rel=1e-12)
    one_flipped = state.copy()
    one_flipped.n.dat.data[(problem.mesh.coordinates.dat.data_ro == 0).all(axis=1)] *= -1
    assert problem.energy(one_flipped) == pytest.approx(problem.energy(state), rel=1e-12)


@pytest.mark.filterwarnings("error:the term")
@pytest.mark.parametrize("kind", ["tensor", "oriented"])
def test_a_term_in_the_invariants_is_treated_as_the_built_in_energy_is(kind):
    def elastic_again(s, n):
        return s**2 / 2 * invariants(n).gradient_squared * dx

    problem = hedgehog(1.0, terms=[elastic_again])
    state = problem.state(s=0.75, n=around(problem.mesh, (0.5, 0.5, 0.5)))
    forms = problem.energy_forms(state.s, state.n, kind=kind)
    assert assemble(forms["elastic_again"]) == pytest.approx(assemble(forms["elastic"]), rel=1e-12)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("line_field", "expected"), [(False, [20, 110, 180]), (True, [20, 70, 0])])
def test_the_distance_is_the_angle_of_a_turn(dimension, line_field, expected):
    vertices, kind = Vertices(UnitSquareMesh(4, 4)), director_kind(dimension, line_field)
    s = np.full(vertices.owned, 0.75)

    def turned(degrees):
        angle = np.radians(degrees) * np.ones(vertices.owned)
        return order_parameter(kind, s, np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])[:, :dimension])

    for options in ({}, {"mean": True}, {"beyond_hops": True}):
        found = [distance(vertices, kind, turned(5), turned(5 + each), **options) for each in (20, 110, 180)]
        assert found == pytest.approx(expected, abs=1e-5)
    on_one_side = turned(30 * (vertices.points[:, 0] == 0))
    assert distance(vertices, kind, turned(0), on_one_side) == pytest.approx(30)
    assert distance(vertices, kind, turned(0), on_one_side, beyond_hops=True) == 0
    # The side has an eighth of the lumped mass.
    assert distance(vertices, kind, turned(0), on_one_side, mean=True) == pytest.approx(30 / 8**0.5, rel=0.05)
