"""The array-level operator of the flow against the form that it stands for."""

import numpy as np
import pytest
from firedrake import TestFunction, UnitCubeMesh, UnitSquareMesh, assemble, dx, grad, inner

from firedrake_ericksen.numerics.arrays import normalised, tangential
from firedrake_ericksen.numerics.linear.tangent_planes import TangentPlanes, TangentSystem
from firedrake_ericksen.numerics.matrices import multiply
from firedrake_ericksen.numerics.vertices import Vertices


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_operator_and_the_matrix_are_the_form_on_tangent_fields(dimension):
    vertices = Vertices(UnitSquareMesh(4, 4) if dimension == 2 else UnitCubeMesh(3, 3, 3))
    random = np.random.default_rng(vertices.comm.rank)
    before, directors, given = random.normal(size=(3, vertices.owned, dimension))
    anchored = vertices.points[:, 0] == 0
    planes = TangentPlanes(before, anchored)
    planes.follow(directors)
    coordinates = np.ascontiguousarray(planes.coordinates(given))
    tangent = planes.vectors(coordinates)
    assert tangent == pytest.approx(tangential(given, normalised(directors)) * ~anchored[:, None], abs=1e-12)

    system = TangentSystem(assemble(vertices.laplacian()).petscmat, planes)
    system.assemble()
    test = TestFunction(vertices.vector_space(dimension))
    expected = planes.coordinates(assemble(inner(grad(vertices.function(tangent)), grad(test)) * dx).dat.data_ro)
    for matrix in (system.operator, system.matrix):
        assert multiply(matrix, coordinates) == pytest.approx(expected, abs=1e-12)
