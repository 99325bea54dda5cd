"""Sweeps and studies take their solver's settings as `minimizer=`, a function from a problem to its solver."""

from functools import partial

import pytest
from firedrake import UnitIntervalMesh

from firedrake_ericksen import EnergyMinimizer, load_run, study_cases, study_h, study_tau, sweep

from support.problems import slab, slab_energy
from support.sweeps import THRESHOLD, across, planar_cell

TIGHT = partial(EnergyMinimizer, tol=1e-8)


@pytest.mark.parametrize(
    "minimizer",
    [
        lambda problem: TIGHT(problem),
        lambda problem, stay_in_basin: TIGHT(problem, stay_in_basin=stay_in_basin),
        lambda problem, **keywords: TIGHT(problem, **keywords),
    ],
    ids=["plain", "with stay_in_basin", "with keywords"],
)
def test_a_sweep_takes_any_function_of_the_problem(minimizer):
    curve = sweep(*planar_cell(), across(2.0, 2.03), minimizer=minimizer)
    (event,) = curve.events
    assert event.position == pytest.approx(THRESHOLD, rel=3e-4)
    settings = curve.result.parameters["solver"]
    assert (settings["tol"], settings["stay_in_basin"]) == (1e-8, True)


@pytest.mark.parametrize("stay_in_basin", [False, True])
def test_a_sweep_changes_no_setting_of_the_users_solver(stay_in_basin):
    problem, field = planar_cell()
    own = EnergyMinimizer(problem, stay_in_basin=stay_in_basin)
    observe = {"setting": lambda result: own.stay_in_basin}
    curve = sweep(problem, field, across(0, 0.1), minimizer=lambda problem: own, observe=observe)
    assert curve["setting"].tolist() == [stay_in_basin] * 2 and own.stay_in_basin is stay_in_basin
    assert curve.result.parameters["solver"]["stay_in_basin"]


def test_a_study_of_problems_is_that_of_their_minimizers():
    of_problems = study_h(lambda mesh: slab(mesh, 2.0), UnitIntervalMesh(8), 1)
    of_solvers = study_h(lambda mesh: EnergyMinimizer(slab(mesh, 2.0)), UnitIntervalMesh(8), 1)
    for row, expected in zip(of_problems.rows, of_solvers.rows, strict=True):
        assert row | {"seconds": 0} == expected | {"seconds": 0}
    assert of_problems.rows[-1]["energy"] == pytest.approx(slab_energy(2.0), rel=2e-3)


def test_the_minimizer_is_for_the_problems_among_the_cases(folder):
    problem = slab(8, 2.0)
    start = problem.state(s=0.3)
    cases = {"problem": problem, "with a start": (problem, start), "solver": EnergyMinimizer(problem)}
    study_cases(cases, folder=folder, minimizer=TIGHT)
    runs = [load_run(folder / f"run_{number}") for number in (1, 2, 3)]
    assert [run.parameters["solver"]["tol"] for run in runs] == [1e-8, 1e-8, 1e-6]
    assert runs[1].history[0]["energy"] == pytest.approx(problem.energy(start))
    assert runs[0].history[0]["energy"] != pytest.approx(problem.energy(start))


@pytest.mark.parametrize(
    "study",
    [
        lambda **keywords: study_h(lambda mesh: slab(mesh, 2.0), UnitIntervalMesh(8), 1, **keywords),
        lambda **keywords: study_tau(lambda tau: slab(8, 2 + tau), [0.2, 0.1], **keywords),
    ],
    ids=["h", "tau"],
)
def test_a_series_passes_the_settings_on(study):
    with pytest.warns(RuntimeWarning, match="max_iterations=1"):
        rows = study(minimizer=partial(EnergyMinimizer, max_iterations=1)).rows
    assert [row["iterations"] for row in rows] == [1, 1]


def test_bad_cases():
    problem = slab(8, 2.0)
    with pytest.raises(TypeError, match=r"a problem or a solver.* not State"):
        study_cases({"start alone": problem.state()})
    with pytest.raises(TypeError, match="must make an EnergyMinimizer"):
        study_cases({"problem": problem}, minimizer=EnergyMinimizer(problem))
