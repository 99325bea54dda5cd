"""The plot of a study."""

from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.convergence import LABELS, ROUNDING_ERROR, Study
from ..canvas import canvas, finished
from ..labels import as_title


def plot_study(study: Study, path: Path) -> None:
    """Draw, on the calling rank, the errors against h or tau, or the numbers of each case."""
    if study.variable == "case":
        _plot_cases(study, path)
    else:
        _plot_errors(study, path)


def _column(study: Study, key: str) -> list[Any]:
    return [row[key] for row in study.rows]


def _plot_errors(study: Study, path: Path) -> None:
    steps = np.array(_column(study, study.variable))
    curves = {key: np.array(_column(study, key)) for key in study.rows[0] if key.endswith("_error")}
    if "energy_error" not in curves:
        curves["energy"] = np.abs(np.diff(_column(study, "energy"), prepend=np.nan))
    figure = canvas(5.4, 4)
    axes = figure.subplots()
    for (key, values), marker in zip(curves.items(), "os^vD", strict=False):
        if (values > ROUNDING_ERROR).any():
            order = study.rows[-1][f"{key}_order"]
            label = "change of E from the row before" if key == "energy" else LABELS[key]
            if order is not None:
                label += f", order {order:.2f}"
            axes.loglog(steps, values, marker=marker, label=label)
    axes.set(xscale="log", xlabel=r"$\tau$" if study.variable == "tau" else "$h$", ylabel="error")
    axes.set_xticks(steps, [f"{step:.3g}" for step in steps])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3, which="both")
    if axes.lines:
        figure.legend(loc="outside upper center")
    finished(figure, path)


def _plot_cases(study: Study, path: Path) -> None:
    figure = canvas(10, 1.2 + 0.35 * len(study.rows))
    cases = [as_title(case) for case in _column(study, "case")]
    keys = "iterations", "energy", "unit_length_error"
    for axes, key in zip(figure.subplots(1, len(keys), sharey=True), keys, strict=True):
        axes.plot(_column(study, key), cases, "o")
        axes.set(xlabel=LABELS[key], ylim=(len(study.rows) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=4)
        axes.grid(alpha=0.3)
    finished(figure, path)
