"""The fields along a line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.grid import Grid, Source, analyse_all
from ..analysis.sampling import line_points
from ..numerics.checks import PathName
from ..numerics.vertices import dots
from .canvas import canvas


def plot_profiles(
    source: Source | Mapping[str, Source], path: PathName, start: Sequence[float], end: Sequence[float]
) -> None:
    """Draw the components of n, and s or a solved potential, along a segment. Several states go by their titles."""
    analyse_all(source, lambda grids: draw_profiles(grids, Path(path), start, end))


def draw_profiles(grids: Mapping[str, Grid], path: Path, start: Any, end: Any) -> None:
    """Draw on the calling rank, a column of panels for each state."""
    points = line_points(start, end, 401)
    varying = np.flatnonzero(points[0] != points[-1])
    if len(varying) == 1:
        label, abscissa = f"${'xyz'[varying[0]]}$", points[:, varying[0]]
    else:
        label, abscissa = "distance along the line", np.linalg.norm(points - points[0], axis=1)
    electric = all(grid.potential is not None for grid in grids.values())
    with canvas(path, 3.2 * len(grids) + 1.2, 4.8) as figure:
        all_axes = figure.subplots(2, len(grids), squeeze=False, sharex=True, sharey="row")
        for (upper, lower), (title, grid) in zip(all_axes.T, grids.items(), strict=True):
            s, n = grid.probe(points)
            if grid.line_field:
                n[1:] *= np.cumprod(np.where(dots(n[1:], n[:-1]) < 0, -1, 1))[:, None]
            for component, style in enumerate(("--", ":", "-")[: grid.director_dim]):
                upper.plot(abscissa, n[:, component], style, label=f"$n_{'xyz'[component]}$")
            lower.plot(abscissa, grid.potential.probe(points)[0] if electric and grid.potential else s, color="C3")
            upper.set(title=title)
            lower.set(xlabel=label)
            upper.grid(alpha=0.3)
            lower.grid(alpha=0.3)
        all_axes[0, 0].set(ylabel="director")
        all_axes[0, -1].legend()
        low, high = all_axes[1, 0].dataLim.intervaly
        label = "potential (V)" if electric else "degree of orientation $s$"
        all_axes[1, 0].set(ylabel=label, ylim=(min(0, 1.08 * low), 1.08 * max(high, 0.01)))
