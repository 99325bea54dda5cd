"""A run as one HTML page that needs no network."""

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from .. import __version__
from ..analysis.defects import Defect, defects_of, doubt_about
from ..analysis.preview import preview_of
from ..analysis.setting import units_of
from ..analysis.snapshot import Snapshot, analyse, gathered
from ..figures.canvas import Picture, image_tag
from ..figures.charts.history import plot_history, plot_micrograph
from ..figures.glyphs import has_signs
from ..figures.labels import charge_label, coordinate, with_unit
from ..figures.slices.panels import plot_state
from ..figures.space.viewer import viewer_html
from ..files import atomic
from ..optics.micrograph import Micrograph, crossed_polarisers
from ..optics.white_light import GREEN
from ..solvers.result import Result, facts_of
from ..support.checks import PathName
from ..support.conventions import WHITE
from ..support.tables import as_text, html_list, html_table

MOST_ROWS = 200
"""In one table, so that the page has a bounded size."""

NOMINAL_BIREFRINGENCE = 0.2
"""A typical nematic's, for a run that has no material."""

COLOURLESS = 20e-6
"""A sample that retards by more metres than this is shown in green light, since white would show no fringes."""

LARGE_MESH, PREVIEW_LAYERS = 1_000_000, 100
"""With more tetrahedra, an exact micrograph would take as long as all the rest of a report."""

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

    The file needs no network, and is smaller than 15 MB for any mesh. The `micrograph` is by default a material's own
    in white light. Without refractive indices it is that of a sample whose full depth retards by half a wave.
    """
    if not isinstance(result, Result):
        raise TypeError(f"a report needs a Result, not {type(result).__name__}; load_run opens a saved folder")
    result = gathered(result)
    pictures = {"state": plot_state(result), "history": plot_history(result)}
    write_page(result, Path(path), Path(path).stem, pictures, micrograph)


def write_page(
    result: Result,
    path: Path,
    title: str,
    pictures: Mapping[str, Picture],
    micrograph: Micrograph | None,
    threshold: float | None = None,
) -> None:
    """Do as `write_report` does, for a `gathered` result whose "state" and "history" have been drawn."""
    image, remark = (micrograph, "") if micrograph else _default_micrograph(result)
    drawn = plot_micrograph(image, comm=result.state.mesh.comm)

    def write(grid: Snapshot) -> None:
        defects = defects_of(grid, threshold)
        hint = _note("Drag to turn, scroll to zoom, and click on the legend to show or hide a part.")
        sections = {
            "Results": html_table(facts_of(result)),
            "Warnings": html_list(filter(None, [*_warnings(result)[:MOST_ROWS], doubt_about(grid, defects)]))
            or "<p>None.</p>",
            "Defects": _defect_table(grid, defects),
            "In space": hint + viewer_html(grid, threshold),
            "State": image_tag(pictures["state"], "the director on planes"),
            "Micrograph": _note(remark) + image_tag(drawn, "the view between polarisers"),
            "History": image_tag(pictures["history"], "the history of the solve"),
            "Parameters": _parameter_tables(result.parameters),
        }
        body = "\n".join(
            f'<section id="{name.lower().replace(" ", "-")}"><h2>{name}</h2>\n{content}</section>'
            for name, content in sections.items()
        )
        page = PAGE.substitute(title=as_text(title), version=__version__, sections=body)
        path.parent.mkdir(parents=True, exist_ok=True)
        # A name may hold bytes that were no text.
        atomic.write_text(path, page.encode(errors="replace").decode())

    analyse(result, write)


def _note(text: str) -> str:
    return text and f'<p class="note">{text}</p>'


def _default_micrograph(result: Result) -> tuple[Micrograph, str]:
    """Return the image, and what a reader must know of it."""
    extents, is_cross_section = analyse(result, lambda grid: (np.ptp(grid.bounds, axis=0), grid.is_cross_section))
    units, dimension = units_of(result), result.state.mesh.topological_dimension
    from_above = dimension == 2 and not is_cross_section
    along, indices = 2 if from_above else dimension - 1, units.get("material", {}).get("refractive_index")
    view: dict[str, Any] = {"axis": "xyz"[along], "resolution": PIXELS if dimension == 3 else 3 * PIXELS}
    depth, remark = extents.max() if from_above else extents[along], ""
    if dimension == 3 and analyse(result, lambda grid: len(grid.cells)) > LARGE_MESH:
        result, view["layers"] = preview_of(result), PREVIEW_LAYERS
        remark = f"The mesh is large, so this is a preview, from the nearest vertices in {PREVIEW_LAYERS} layers. "
    if indices and not from_above:
        birefringence, metres = indices[0] - indices[1], units["length"]
        light = WHITE if abs(birefringence) * depth * metres < COLOURLESS else GREEN / metres
        return crossed_polarisers(
            result, birefringence=birefringence, ordinary_index=indices[1], wavelength=light, **view
        ), remark
    wavelength = GREEN / units["length"] if units else 2 * NOMINAL_BIREFRINGENCE * depth
    view |= {"wavelength": wavelength, "thickness": depth if from_above else None}
    return crossed_polarisers(result, birefringence=wavelength / depth / 2, **view), remark + (
        f"The run has no {'thickness' if indices else 'refractive indices'}, so this is a schematic image, of a sample "
        "whose full depth retards by half a wave. For a real one, pass a <code>micrograph</code> to "
        "<code>write_report</code>, or a wavelength to <code>ericksen report</code>."
    )


def _warnings(result: Result) -> list[str]:
    """Return the recorded warnings, and those that a checkpoint or an older run only implies."""
    implied = {
        "without converging": (not result.converged, "the solver stopped without converging"),
        "saddle": (result.stable is False, "the result is a saddle"),
        "not resolved": (result.missing_energy > 0, "the cores are not resolved, so some energy is missing"),
    }
    recorded = " ".join(result.warnings)
    return [*result.warnings, *(text for words, (holds, text) in implied.items() if holds and words not in recorded)]


def _defect_table(grid: Snapshot, defects: list[Defect]) -> str:
    if not defects:
        return "<p>None.</p>"
    metres = grid.setting.units.get("length")
    position, size, length = (with_unit(each, metres) for each in ("position", "size", "length"))
    rows = [
        (
            each.kind,
            charge_label(each.charge, signed=has_signs(grid, each)),
            ", ".join(coordinate(value, grid.size) for value in each.position),
            f"{each.size:.3g}",
            "" if each.length is None else f"{each.length:.4g}",
            f"{each.min_s:.3g}",
            "yes" if each.resolved else "no",
        )
        for each in defects[:MOST_ROWS]
    ]
    more = _note(f"These are the largest of {len(defects)}.") if len(defects) > MOST_ROWS else ""
    return html_table(rows, ("kind", "charge", position, size, length, "min s", "core resolved")) + more


def _parameter_tables(parameters: Mapping[str, Any]) -> str:
    problem = dict(parameters["problem"])
    units = dict(problem.pop("units", {}))
    parts = {
        "Material, in SI units": units.pop("material", {}),
        "The model's units, in SI units": units,
        "Problem" + ", in the model's units" * bool(units): problem,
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
        return f"({', '.join(map(_spelled, value))})"
    return f"{value:.6g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
