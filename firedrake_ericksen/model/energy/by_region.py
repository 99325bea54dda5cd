"""Data that have one value in each region of the mesh."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ...geometry.names.regions import covering_once, region_cells, resolve_regions, uncovered_regions
from ...numerics.mesh_cache import MeshCache
from ...support.checks import Scalar

Regional: TypeAlias = Scalar | Mapping[Any, Scalar]
"""One value, or one for each region."""


class ByRegion(dict[Any, Any]):
    """Values by the names or ids of regions. A record has them as pairs, since the keys of JSON are words."""


def by_place(pairs: list[list[Any]]) -> dict[Any, Any]:
    """Return recorded pairs [where, datum] as a dictionary. JSON has made a list of a tuple of places."""
    return {tuple(where) if isinstance(where, list) else where: datum for where, datum in pairs}


def for_each_region(function: Callable[[Any], Any], datum: Any) -> Any:
    """Apply a function to a single value, or to that of each region, as a user or a record gives them."""
    if isinstance(datum, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in datum):
        datum = by_place(datum)
    if not isinstance(datum, Mapping):
        return function(datum)
    if not datum:
        raise ValueError("a datum that is given by region needs at least one region")
    return ByRegion({where: function(value) for where, value in datum.items()})


def on_mesh(datum: Any, mesh: fd.MeshGeometry, name: str) -> Expr:
    """Return a datum as one expression, or raise a ValueError unless it gives each cell exactly one value."""
    if not isinstance(datum, ByRegion):
        return datum
    ids = [resolve_regions(mesh, where) for where in datum]
    parts = [(where, region_cells(mesh, each)) for where, each in zip(datum, ids, strict=True)]
    missing = uncovered_regions(mesh, covering_once(mesh, parts, name))
    if missing:
        raise ValueError(f"{name} is given by region, but not for {missing}")
    return sum(value * _indicator(mesh, each) for value, each in zip(datum.values(), ids, strict=True))


def _indicator(mesh: fd.MeshGeometry, ids: list[int]) -> fd.Function:
    @no_annotations
    def make() -> fd.Function:
        indicator = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        own_cells = np.ravel(indicator.cell_node_map().values)
        indicator.dat.data[own_cells] = region_cells(mesh, ids)
        return indicator

    # The same Function each time, so that a solver can keep its forms.
    return MeshCache.of(mesh).topological((mesh.ufl_id(), "indicator of regions", *ids), make)
