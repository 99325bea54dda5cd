"""A run as one HTML page that needs no network."""

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

from mpi4py import MPI

from .. import __version__
from ..analysis.defects import Defect, coarseness_warning, defects_of
from ..analysis.preview import preview_of
from ..analysis.snapshot import Snapshot, analyse
from ..figures.canvas import Picture, image_tag
from ..figures.charts.history import draw_history
from ..figures.charts.micrograph import plot_micrograph
from ..figures.glyphs import has_signs
from ..figures.labels import charge_label, coordinate, with_unit
from ..figures.slices.panels import plot_state
from ..figures.space.viewer import viewer_html
from ..files import atomic
from ..optics.micrograph import Micrograph, crossed_polarisers
from ..optics.white_light import GREEN
from ..solvers.result import Result, summary_of
from ..solvers.summary import Summary
from ..support.checks import PathName
from ..support.conventions import WHITE
from ..support.tables import as_text, html_list, html_table
from .sweeps.folder import saved_table
from .sweeps.table import sweep_html

MOST_ROWS = 200
"""In one table, so that the page has a bounded size."""

NOMINAL_BIREFRINGENCE = 0.2
"""A typical nematic's, for a run that has no material."""

COLOURLESS = 20e-6
"""A sample that retards by more metres than this is shown in green light, since white would show no fringes."""

LARGE_MESH = 1_000_000
"""With more tetrahedra, an exact micrograph would take as long as all the rest of a report."""

PREVIEW_LAYERS = 100
"""Of the rough micrograph that such a mesh gets. That is about one for each cell along a ray."""

PIXELS = 101
"""Along the default micrograph, which takes most of a report's time in 3D."""

PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:;
  script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'">
<title>$title</title>
<style>
  body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
  h1 { margin-bottom: 0; overflow-wrap: anywhere; }
  h2 { margin-top: 2.2rem; border-bottom: 1px solid #dde2e8; }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
  th, td { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0; }
  td { overflow-wrap: anywhere; }
  th { font-weight: 600; }
  img { display: block; max-width: 100%; max-height: 44rem; }
  #micrograph img { max-height: 30rem; }
  #warnings ul { background: #fff4e0; border-left: 4px solid #e08a00; padding: 0.6rem 1rem 0.6rem 2rem; }
  .note { color: #5a6675; }
</style>
</head>
<body>
<h1>$title</h1>
<p class="note">A report by firedrake_ericksen $version</p>
$sections
</body>
</html>
""")


def write_report(result: Result, path: PathName, *, micrograph: Micrograph | None = None) -> None:
    """Write one HTML file with the numbers, warnings, defects and figures of a result, and a view that can be turned.

    The file needs no network, and is smaller than 15 MB for any mesh.

    Parameters
    ----------
    result
        That of any solver, or of `load_run`.
    path
        The file. Its name is the page's title.
    micrograph
        The image to show, by default a material's own in white light. Without refractive indices it is that of a
        sample whose full depth retards by half a wave.

    Raises
    ------
    TypeError
        If `result` is no Result.
    ValueError
        If its mesh is a surface or a curve in space.
    """
    if not isinstance(result, Result):
        raise TypeError(f"a report needs a Result, not {type(result).__name__}; load_run opens a saved folder")
    summary = summary_of(result)

    def write(snapshot: Snapshot) -> None:
        pictures = {"state": plot_state(snapshot), "history": draw_history(summary)}
        write_page(summary, snapshot, Path(path), Path(path).stem, pictures, micrograph)

    analyse(result, write)


def write_page(
    summary: Summary,
    snapshot: Snapshot,
    path: Path,
    title: str,
    pictures: Mapping[str, Picture],
    micrograph: Micrograph | None,
    threshold: float | None = None,
) -> None:
    """Do as `write_report` does on the calling rank, with the `pictures` "state" and "history" that have been drawn."""
    remark = ""
    if micrograph is None:
        micrograph, remark = _default_micrograph(snapshot)
    drawn = plot_micrograph(micrograph, comm=MPI.COMM_SELF)
    defects = defects_of(snapshot, threshold)
    warnings = [*_warnings(summary)[:MOST_ROWS], coarseness_warning(defects)]
    hint = _note("Drag to turn, scroll to zoom, and click on the legend to show or hide a part.")
    sections = _sweep_section(summary) | {
        "Results": html_table(summary.facts()),
        "Warnings": html_list(filter(None, warnings)) or "<p>None.</p>",
        "Defects": _defect_table(snapshot, defects),
        "In space": hint + viewer_html(snapshot, threshold),
        "State": image_tag(pictures["state"], "the director on planes"),
        "Micrograph": _note(remark) + image_tag(drawn, "the view between polarisers"),
        "History": image_tag(pictures["history"], "the history of the solve"),
        "Parameters": _parameter_tables(summary.parameters),
    }
    body = "\n".join(_section(name, content) for name, content in sections.items())
    page = PAGE.substitute(title=as_text(title), version=__version__, sections=body)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A name may hold bytes that were no text.
    atomic.write_text(path, page.encode(errors="replace").decode())


def _sweep_section(summary: Summary) -> dict[str, str]:
    """Return the section that begins the page of a sweep's last state, and none for any other run."""
    sweep = saved_table(summary)
    if sweep is None:
        return {}
    more = f"These are the first of {len(sweep.rows)} rows. " if len(sweep.rows) > MOST_ROWS else ""
    return {"Sweep": sweep_html(sweep, summary, MOST_ROWS) + _note(f"{more}All that follows is of the last state.")}


def _section(name: str, content: str) -> str:
    anchor = name.lower().replace(" ", "-")
    return f'<section id="{anchor}"><h2>{name}</h2>\n{content}</section>'


def _note(text: str) -> str:
    return f'<p class="note">{text}</p>' if text else ""


def _default_micrograph(snapshot: Snapshot) -> tuple[Micrograph, str]:
    """Return the image, and what a reader must know of it."""
    dimension = snapshot.dimension
    from_above = dimension == 2 and not snapshot.is_cross_section
    along = 2 if from_above else dimension - 1
    depth = snapshot.size if from_above else snapshot.extents[along]
    view: dict[str, Any] = {"axis": "xyz"[along], "resolution": PIXELS if dimension == 3 else 3 * PIXELS}
    remark = ""
    if dimension == 3 and len(snapshot.cells) > LARGE_MESH:
        snapshot = preview_of(snapshot)
        view["layers"] = PREVIEW_LAYERS
        remark = f"The mesh is large, so this is a preview, from the nearest vertices in {PREVIEW_LAYERS} layers. "

    metres = snapshot.problem.units.length
    indices = snapshot.problem.units.material.get("refractive_index")
    if indices and metres and not from_above:
        extraordinary, ordinary = indices
        birefringence = extraordinary - ordinary
        light = WHITE if abs(birefringence) * depth * metres < COLOURLESS else GREEN / metres
        view |= {"birefringence": birefringence, "ordinary_index": ordinary, "wavelength": light}
    else:
        wavelength = GREEN / metres if metres else 2 * NOMINAL_BIREFRINGENCE * depth
        view |= {"birefringence": wavelength / depth / 2, "wavelength": wavelength}
        view["thickness"] = depth if from_above else None
        remark += (
            f"The run has no {'thickness' if indices else 'refractive indices'}, so this is a schematic image, of a "
            "sample whose full depth retards by half a wave. For a real one, pass a <code>micrograph</code> to "
            "<code>write_report</code>, or a wavelength to <code>ericksen report</code>."
        )
    return crossed_polarisers(snapshot, **view), remark


def _warnings(summary: Summary) -> list[str]:
    """Return the recorded warnings, and those that a checkpoint or an older run only implies."""
    warnings = list(summary.warnings)
    recorded = " ".join(warnings)
    if not summary.converged and "without converging" not in recorded:
        warnings.append("the solver stopped without converging")
    if summary.stable is False and "saddle" not in recorded:
        warnings.append("the result is a saddle")
    if summary.missing_energy > 0 and "not resolved" not in recorded:
        warnings.append("the cores are not resolved, so some energy is missing")
    return warnings


def _defect_table(snapshot: Snapshot, defects: list[Defect]) -> str:
    if not defects:
        return "<p>None.</p>"
    lengths = [with_unit(name, snapshot.problem.units.length) for name in ("position", "size", "length")]
    rows = [
        (
            defect.kind,
            charge_label(defect.charge, signed=has_signs(snapshot, defect)),
            ", ".join(coordinate(value, snapshot.size) for value in defect.position),
            f"{defect.size:.3g}",
            "" if defect.length is None else f"{defect.length:.4g}",
            f"{defect.min_s:.3g}",
            "yes" if defect.resolved else "no",
            "enough" if defect.crowding is None else str(defect.crowding),
        )
        for defect in defects[:MOST_ROWS]
    ]
    more = _note(f"These are the largest of {len(defects)}.") if len(defects) > MOST_ROWS else ""
    return html_table(rows, ("kind", "charge", *lengths, "min s", "core resolved", "room")) + more


def _parameter_tables(parameters: Mapping[str, Any]) -> str:
    """Show the JSON record as it is, whichever release has written it."""
    problem = dict(parameters["problem"])
    units = dict(problem.pop("units", {}))
    material = units.pop("material", {})
    parts = {
        "Material, in SI units": material,
        "The model's units, in SI units": units,
        "Problem, in the model's units" if units else "Problem": problem,
        "Solver": parameters.get("solver", {}),
    }
    return "".join(f"<h3>{name}</h3>{html_table(_flattened(part)[:MOST_ROWS])}" for name, part in parts.items() if part)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """Return a row for each entry that has a value, and for each item of a list of records."""
    rows = []
    for key, value in record.items():
        if isinstance(value, Mapping) and "type" not in value:
            rows += _flattened(value, f"{prefix}{key}: ")
        elif isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
            rows += [(prefix + key, _spelled(each)) for each in value]
        elif value is not None:
            rows.append((prefix + key, _spelled(value)))
    return rows


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = [f"{key} = {_spelled(each)}" for key, each in value.items() if key != "type" and each is not None]
        return (f"{value['type']}: " if "type" in value else "") + ", ".join(parts)
    if isinstance(value, list):
        more = f", and {len(value) - MOST_ROWS} more" if len(value) > MOST_ROWS else ""
        return f"({', '.join(map(_spelled, value[:MOST_ROWS]))}{more})"
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value)
