"""The gradient flow against an independent implementation and against exact solutions."""

import json

import numpy as np
import pytest

from firedrake_ericksen import GradientFlow, L2Metric, WeightedH1Metric

from support.paths import DATA
from support.problems import G, point_defect, slab, slab_energy, twisted_cube
from support.results import column, distance

REFERENCE = json.loads((DATA / "reference-values.json").read_text())


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("formulation", ["tangent", "saddle_point"])
@pytest.mark.parametrize(("domain", "name"), [("square", "L2"), ("square", "weighted_H1_alpha_1.8"), ("cube", "L2")])
def test_reference_values(domain, name, formulation):
    problem, start = point_defect(16) if domain == "square" else twisted_cube(6)
    case, metric = REFERENCE[domain], L2Metric() if name == "L2" else WeightedH1Metric(1.8)
    preset = "direct" if formulation == "saddle_point" else None
    result = GradientFlow(problem, case["tau_n"], case["tau_s"], 1e-6, metric, formulation, preset=preset).solve(start)
    found = {
        "start_energy": problem.energy(start),
        "first_iteration_energy": result.history[1]["energy"],
        "first_iteration_director_steps": result.history[1]["director_steps"],
    }
    found |= {key: getattr(result, key) for key in case[name].keys() - found.keys()}
    assert found == pytest.approx(case[name], abs=1e-6, rel=0)
    assert result.converged


def few_iterations(problem, start, count=2, **keywords):
    with pytest.warns(RuntimeWarning, match="max_iterations"):
        return GradientFlow(problem, 0.1, 0.1, tol=1e-3, max_iterations=count, **keywords).solve(start)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "keywords",
    [
        {"preset": "multigrid"},
        {"preset": "incomplete"},
        {"solver_parameters": {"pc_type": "gamg"}},
        {"solver_parameters": {"pc_type": "jacobi", "s": {"pc_type": "gamg"}}},
        {"solver_parameters": {"n": {"ksp_type": "preonly", "pc_type": "lu"}}},
        {"formulation": "saddle_point", "preset": "schur"},
        {"formulation": "saddle_point", "preset": "schur_multigrid"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_linear_solver_does_not_change_the_iterates(dimension, keywords):
    problem, start = point_defect(12) if dimension == 2 else twisted_cube(5)
    default, other = few_iterations(problem, start), few_iterations(problem, start, **keywords)
    assert other.director_steps == default.director_steps
    assert distance(other.state, default.state) < 1e-6


def test_schur_iterations_stay_flat_under_refinement():
    runs = [few_iterations(*point_defect(m), count=1, formulation="saddle_point", preset="schur") for m in (16, 32, 64)]
    means = [column(run, "krylov_iterations_n").sum() / run.director_steps for run in runs]
    assert 3 < min(means) <= max(means) < 1.25 * min(means)


@pytest.mark.parametrize(("kappa", "order", "finest"), [(2.0, 2, 1e-3), (0.2, 1, 1e-2)])
def test_slab_converges_to_the_exact_solution(kappa, order, finest):
    errors = []
    for cells in (6, 12, 24):
        problem = slab(cells, kappa)
        result = GradientFlow(problem, tau_n=0.05, tau_s=0.5, tol=1e-9).solve()
        # Normalised, since the error in the length is one of tau_n and not of h.
        errors.append(abs(problem.energy(problem.state(result.state.s, result.state.n)) - slab_energy(kappa)))
    assert np.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.3)
    assert errors[-1] < finest
    assert result.min_s == pytest.approx(G * np.cos(np.pi / 4 / np.sqrt(kappa)) if kappa > 0.25 else 0, abs=3 * finest)
