"""Layered cells with patterned electrodes."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_ericksen import boundary_names, region_mesh, region_names
from firedrake_ericksen.geometry.arrays.mesh_arrays import MeshArrays
from firedrake_ericksen.geometry.builders.layered.mesh import layered_mesh
from firedrake_ericksen.geometry.seams import gather_mesh
from firedrake_ericksen.numerics.vertices import Vertices

STACK = {"glass": 2.0, "lc": 3.0}
STRIPES = {"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8.1, 10))}


class Survey:
    """Measures of a mesh as Firedrake holds it, the same on every rank."""

    def __init__(self, mesh):
        self.arrays = mesh.comm.bcast(MeshArrays.gather(mesh))
        self.periods = mesh.comm.bcast(getattr(gather_mesh(Vertices(mesh)), "periods", None))

    def corners(self, name):
        if name in self.arrays.boundary_names:
            return self.arrays.points[np.vstack([self.arrays.facets[i] for i in self.arrays.boundary_names[name]])]
        return self.arrays.points[self.arrays.cells[self.arrays.regions[self.arrays.region_names[name][0]]]]

    def box(self, name):
        corners = self.corners(name)
        return np.column_stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]).round(9).tolist()

    def measure(self, name):
        edges = np.diff(self.corners(name), axis=1)
        return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / (1, 1, 2, 6)[edges.shape[1]]

    def lines(self, axis):
        return np.unique(self.arrays.points[:, axis].round(9))


@pytest.mark.parallel([1, 3])
def test_a_plain_stack_gives_a_thin_layer_two_cells():
    mesh = layered_mesh({"coat": 0.01, "lc": 0.3}, cell_size=0.1, electrodes={"anode": "top", "inner": "coat top"})
    cell = Survey(mesh)
    assert cell.lines(0) == pytest.approx([0, 0.005, 0.01, 0.11, 0.21, 0.31])
    assert [cell.box(name) for name in ("bottom", "inner", "anode")] == [[[0, 0]], [[0.01, 0.01]], [[0.31, 0.31]]]
    assert Survey(region_mesh(mesh, "lc")).box("lc bottom") == [[0.01, 0.01]]


@pytest.mark.parallel([1, 3])
def test_an_in_plane_cell_has_its_names_where_they_belong():
    mesh = layered_mesh(STACK, 12, cell_size=0.5, electrodes=STRIPES, periodic="x")
    cell, liquid, names = Survey(mesh), Survey(region_mesh(mesh, "lc")), boundary_names(mesh)
    assert list(region_names(mesh)) == ["glass", "lc"]
    assert [cell.measure(name) for name in STACK] == pytest.approx([24, 36])
    assert names["glass top"] == names["lc bottom"]
    assert names["walls"] == names["bottom"] + names["top"]
    for each in (cell, liquid):
        assert each.box("common") == [[2, 4], [2, 2]]
        assert each.box("pixel") == [[8.1, 10], [2, 2]]
        assert [each.measure(name) for name in ("pixel", "lc bottom", "top")] == pytest.approx([1.9, 12, 12])
        assert each.periods == pytest.approx(np.array([[12, 0]]))


@pytest.mark.parallel([1, 3])
def test_a_period_that_is_thinner_than_a_cell():
    mesh = layered_mesh(STACK, (12, 0.25), cell_size=1, electrodes=STRIPES, periodic="xy")
    liquid = Survey(region_mesh(mesh, "lc"))
    assert liquid.periods == pytest.approx(np.diag([12, 0.25, 0])[:2])
    assert len(liquid.lines(1)) == 4
    assert liquid.box("pixel") == [[8.1, 10], [0, 0.25], [2, 2]]
    assert liquid.measure("lc") == pytest.approx(9)


@pytest.mark.parallel([1, 3])
def test_rectangles_lists_functions_and_walls():
    electrodes = {
        "ell": ("bottom", [((0, 1), (0.5, 0.75)), ((0.75, 1), (0.5, 2))]),
        "stripe": ("bottom", (None, (0, 0.25))),
        "ring": ("top", lambda x, y: (np.hypot(x - 1, y - 1) > 0.5) & (np.hypot(x - 1, y - 1) < 0.9)),
        "ground": ["left", ("bottom", ((1.5, 2), (1, 2)))],
    }
    cell = Survey(layered_mesh({"lc": 1}, (2, 2), cell_size=(0.1, 0.1, 1), electrodes=electrodes))
    assert [cell.measure(name) for name in ("ell", "stripe", "ground")] == pytest.approx([0.5625, 0.5, 2.5])
    assert cell.measure("ring") == pytest.approx(np.pi * (0.81 - 0.25), rel=0.02)
    assert [cell.measure(name) for name in ("bottom", "sides", "walls")] == pytest.approx([4, 8, 16])
    assert cell.box("back") == [[0, 2], [2, 2], [0, 1]]


def test_cell_sizes_by_layer_and_by_direction():
    cell = Survey(layered_mesh(STACK, 12, cell_size=(3, {"glass": 1, "lc": 0.5})))
    assert cell.lines(0) == pytest.approx([0, 3, 6, 9, 12])
    assert cell.lines(1) == pytest.approx([0, 1, 2, 2.5, 3, 3.5, 4, 4.5, 5])


def test_cells_grow_gradually_from_the_edges_also_across_the_seam():
    electrodes = {"pixel": ("lc bottom", (0, 4)), "common": "top"}
    cell = Survey(layered_mesh(STACK, 12, cell_size=0.4, edge_cell_size=0.02, electrodes=electrodes, periodic="x"))
    for lines, edges in ((cell.lines(0), (0, 4, 12)), (cell.lines(1), (2,))):
        sizes = np.diff(lines)
        assert 0.3 < sizes.max() <= 0.4
        assert np.abs(np.diff(np.log(sizes))).max() < np.log(1.25)
        at_an_edge = np.isin(lines[1:], edges) | np.isin(lines[:-1], edges)
        assert sizes[at_an_edge] == pytest.approx([0.02] * at_an_edge.sum(), rel=0.15)


def test_grading_gives_the_capacitance_of_interdigitated_electrodes():
    """Electrodes as wide as their gaps, on one side of a half space, have the capacitance 1 per period."""

    def error(**grading):
        stripes = {"a": ("bottom", (0.5, 1.5)), "b": ("bottom", (2.5, 3.5))}
        mesh = layered_mesh({"lc": 4}, 4, cell_size=0.125, electrodes=stripes, periodic="x", **grading)
        space, names = fd.FunctionSpace(mesh, "P", 1), boundary_names(mesh)
        phi, voltages = fd.Function(space), [fd.DirichletBC(space, v, names[name]) for v, name in enumerate("ab")]
        energy = fd.grad(phi) ** 2 * fd.dx
        fd.solve(fd.derivative(energy, phi) == 0, phi, voltages)
        return fd.assemble(energy) - 1

    assert 0 < error(edge_cell_size=0.005) < 0.01 < 0.05 < error()


def test_edges_that_differ_by_rounding_are_one_line():
    electrodes = {"a": ("top", (0, 0.1 + 0.2)), "b": ("bottom", (0.3, 0.1 * 6))}
    assert np.diff(Survey(layered_mesh({"lc": 1}, 0.6, cell_size=0.1, electrodes=electrodes)).lines(0)).min() > 0.099


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"electrodes": {"a": ("lc bottom", (2, 4)), "b": ("glass top", (3, 5))}}, "'a' and 'b' overlap"),
        ({"electrodes": {"a": "top", "b": ("top", (3, 5))}}, "'a' and 'b' overlap"),
        ({"electrodes": {"a": ("top", (11, 13))}}, "only from 0 to 12"),
        ({"electrodes": {"a": ("top", (4, 2))}}, "second end must lie beyond"),
        ({"electrodes": {"a": ("lc botom", (2, 4))}}, "did you mean 'lc bottom'"),
        ({"electrodes": {"a": (2, 4)}}, "must be a surface"),
        ({"electrodes": {"a": ("top", 2, 4)}}, "must be a surface"),
        ({"electrodes": {"a": ("left", (2, 4))}}, "side wall"),
        ({"electrodes": {"a": "left"}, "periodic": "x"}, "cannot lie on 'left'"),
        ({"electrodes": {"a": ("top", (2, 4))}, "size": None}, "no room for a pattern"),
        ({"electrodes": {"a": ("top", [(2, 4), (6, 8)])}, "size": (12, 12)}, "one rectangle or two stripes"),
        ({"electrodes": {"a": ("top", lambda x, y: x > 20)}, "size": (12, 1)}, "no facet"),
        ({"electrodes": {"a": ("top", lambda x, y: x - 2)}, "size": (12, 1)}, "True or False"),
        ({"electrodes": {"a": ("top", lambda x: x[0] > 2)}, "size": (12, 1)}, r"the arrays \(x, y\)"),
        ({"electrodes": {"glass": "top"}}, "name is taken"),
        ({"layers": {"lc": -1}}, "thickness of 'lc' must be positive"),
        ({"layers": {"lc": 5e-6}}, "one unit"),
        ({"periodic": "y"}, "stacked along y"),
        ({"size": (1, 1, 1)}, "at most two"),
        ({"cell_size": {"lc": 1}}, "each of the layers"),
        ({"cell_size": (1, 1, 1)}, "each of the 2 axes"),
        ({"cell_size": 1e-7}, "do not fit"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        layered_mesh(**{"layers": STACK, "size": 12, "cell_size": 1} | changes)
