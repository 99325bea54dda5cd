"""A solve leaves its problem and its solver as they were, and keeps its own state in the result."""

from dataclasses import replace
from functools import partial

import pytest
from firedrake import MeshHierarchy, UnitSquareMesh

from firedrake_ericksen import Dynamics, EnergyMinimizer, find_equilibria, solve_coarse_to_fine
from firedrake_ericksen.solvers.search_record import SearchRecord

from support.devices import cell
from support.problems import point_defect, square_problem, twisted_cube
from support.results import column

pytestmark = pytest.mark.filterwarnings("ignore:the cores are not resolved")


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_in_parallel
def test_a_run_in_time_leaves_no_clock_in_its_problem():
    problem = cell([(0.001, 3.0)], cells=20)
    minimizer, dynamics = EnergyMinimizer(problem), Dynamics(problem, until=0.0005, tol=1e-3)
    before = minimizer.solve().energy
    end = dynamics.solve(until=0.002)
    assert end.energy < -1 and end.time == 0.002
    assert minimizer.solve().energy == pytest.approx(before, abs=1e-9) == EnergyMinimizer(problem).solve().energy
    assert dynamics.until == 0.0005 == dynamics.solve().time and dynamics.problem is problem
    assert problem.at(end.time).energy(end.state) == pytest.approx(end.energy, rel=1e-9)
    assert problem.at(end.time).energy(end.state) == pytest.approx(
        (steady := cell(3.0, cells=20)).energy(steady.state(s=end.state.s, n=end.state.n)), rel=1e-9
    )


@pytest.mark.filterwarnings("ignore:at the time")
def test_a_run_in_time_resumes_to_the_end_that_its_solve_was_given():
    def stop(result):
        if result.time > 0.001:
            raise StopIteration

    for dynamics in (Dynamics(cell(2.0, cells=20), tol=1e-3, until=until) for until in (None, 0.0005)):
        assert dynamics.resume(dynamics.solve(until=0.01, callbacks=stop)).time == 0.01


def test_a_users_minimizer_keeps_its_settings_from_mesh_to_mesh():
    made = []

    def minimizer(problem):
        made.append(EnergyMinimizer(problem, tol=1e-8))
        return made[-1]

    _, fine = solve_coarse_to_fine(square_problem, MeshHierarchy(UnitSquareMesh(4, 4), 1), minimizer=minimizer)
    assert [each.stay_in_basin for each in made] == [False, False]
    assert fine.parameters["solver"]["stay_in_basin"] and fine.parameters["solver"]["tol"] == 1e-8
    with pytest.raises(TypeError, match="must make an EnergyMinimizer"):
        solve_coarse_to_fine(square_problem, [UnitSquareMesh(4, 4)], minimizer=lambda problem: problem)


def test_find_equilibria_takes_its_settings_in_both_ways():
    problem, start = point_defect(4)
    for keywords in ({"tol": 1e-8}, {"minimizer": partial(EnergyMinimizer, tol=1e-8)}):
        (result,) = find_equilibria(problem, start, **keywords)
        assert result.parameters["solver"]["tol"] == 1e-8
    with pytest.raises(ValueError, match="needs the stability test"):
        find_equilibria(problem, minimizer=partial(EnergyMinimizer, check_stability=False))


def test_a_search_resumes_from_its_record_and_not_from_the_words_in_its_history():
    problem, start = twisted_cube(5)
    minimizer, shown = EnergyMinimizer(problem), []
    whole = minimizer.solve(start, callbacks=shown.append)
    assert {"relaxed", "main"} <= set(column(whole, "stage"))
    assert all(each.search == SearchRecord.from_old_history(each.history) for each in shown)
    descending = next(each for each in shown if each.search.is_descending and each.search.was_relaxed)
    renamed = replace(descending, history=[{**row, "stage": "?", "start": "?"} for row in descending.history])
    resumed = minimizer.resume(renamed)
    assert "relaxed" not in column(resumed, "stage") and resumed.energy == pytest.approx(whole.energy, rel=1e-9)
