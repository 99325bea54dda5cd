"""The ways to give a problem its data, and what is recorded of them."""

import json

import numpy as np
import pytest
from firedrake import Constant, IntervalMesh, SpatialCoordinate, UnitSquareMesh

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    FrankElasticity,
    PlanarAnchoring,
    ResolutionWarning,
    StrongAnchoring,
    UnresolvedCoreWarning,
    WeakAnchoring,
    sample_line,
)
from firedrake_ericksen.model.record import VARIES, ProblemRecord, Record, varies

from support.paths import DATA
from support.problems import around, square_problem


def test_the_well_has_two_names():
    mesh, well = UnitSquareMesh(2, 2), DoubleWell(3.0)
    problems = EricksenProblem(mesh, 1.0, well=well), EricksenProblem(mesh, 1.0, potential=well)
    for problem in problems:
        assert problem.well is well and problem.potential is well
        assert problem.energy(problem.state(s=0.0)) == pytest.approx(3 * 9 / 16)
    problem.potential = DoubleWell(6.0)
    assert problem.energy(problem.state(s=0.0)) == pytest.approx(6 * 9 / 16)
    with pytest.raises(TypeError, match="give only one"):
        EricksenProblem(mesh, 1.0, well, well=well)
    with pytest.raises(TypeError, match="well must be a DoubleWell"):
        EricksenProblem(mesh, 1.0, well=3.0)


def test_a_disturbance_of_s_dies_away_over_the_coherence_length():
    xi, kappa = Constant(0.1), 0.4
    anchoring = [StrongAnchoring(1, s=0.7501, n=(0, 1))]
    well = DoubleWell.from_coherence_length(xi, kappa)
    problem = EricksenProblem(IntervalMesh(400, 2.0), kappa, well=well, anchoring=anchoring, director_dim=2)
    for length in (0.1, 0.2):
        xi.assign(length)
        result = EnergyMinimizer(problem, tol=1e-10).solve()
        assert sample_line(result, [0], [length], 2).s[1] - 0.75 == pytest.approx(1e-4 / np.e, rel=2e-3)
    assert float(DoubleWell.from_coherence_length(0.2, kappa).c_dw) == pytest.approx(kappa / 24 / 0.04)
    with pytest.raises(ValueError, match="coherence length xi must be positive"):
        DoubleWell.from_coherence_length(0, kappa)


def test_weak_anchoring_may_be_given_as_anchoring():
    mesh = UnitSquareMesh(2, 2)
    strong, weak, planar = StrongAnchoring(1, n=(1, 0)), WeakAnchoring(2, 3.0, (0, 1)), PlanarAnchoring(2, 5.0)
    problem = EricksenProblem(mesh, 1.0, anchoring=[weak, strong], terms=[planar])
    assert problem.anchoring == (strong,) and problem.terms == (weak, planar)
    assert problem.energy(problem.state()) == pytest.approx((3 + 5) / 2 * 0.75**2)
    assert EricksenProblem(mesh, 1.0, anchoring=weak).terms == (weak,)
    with pytest.raises(TypeError, match="anchoring takes"):
        EricksenProblem(mesh, 1.0, anchoring=["on_boundary"])


def test_warnings_of_a_coarse_mesh_have_their_classes():
    problem = square_problem(UnitSquareMesh(5, 5), c_dw=1e4)
    with pytest.warns(UnresolvedCoreWarning):
        EnergyMinimizer(problem).solve(problem.state(n=around(problem.mesh, (0.5, 0.5))))
    helix = EricksenProblem(
        IntervalMesh(8, 1.0), 1.0, DoubleWell(1e3), terms=[FrankElasticity(1, 1, 1, 6.0)], director_dim=3
    )
    with pytest.warns(ResolutionWarning, match="cells to a pitch"):
        EnergyMinimizer(helix).solve()
    assert issubclass(UnresolvedCoreWarning, ResolutionWarning) and issubclass(ResolutionWarning, RuntimeWarning)


def test_the_record_writes_what_the_last_format_holds():
    saved = json.loads((DATA / "run_version_2" / "summary.json").read_text())["parameters"]
    record = Record.from_json(saved)
    assert record.to_json() == saved and not record.problem.is_version_1
    assert (record.problem.units.length, record.solver.type) == (1e-6, "Dynamics")
    assert record.problem.term(FrankElasticity).data["bend"] == pytest.approx(8.2 / 6.1)
    assert Record.from_json(
        json.loads((DATA / "run_version_1" / "summary.json").read_text())["parameters"]
    ).problem.is_version_1


def test_the_record_is_taken_at_the_time_zero():
    mesh, clock = UnitSquareMesh(2, 2), Constant(2.0)
    terms = [
        WeakAnchoring(1, 3 + clock, (0, 1)),
        PlanarAnchoring(2, clock),
        PlanarAnchoring(3, SpatialCoordinate(mesh)[0]),
    ]
    problem = EricksenProblem(mesh, 1 + clock, terms=terms)
    record = ProblemRecord.of(problem, clock)
    assert [term.data["strength"] for term in record.terms] == [3, 0, VARIES] and record.kappa == 1
    assert ProblemRecord.of(problem).kappa == 3
    assert varies([1, [2, VARIES]]) and not varies([1, [2, "normal"]])
