"""The derivative of integrals with respect to a mesh's coordinates, while all Functions move with the mesh."""

from collections.abc import Iterable

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type

from ...numerics.arrays import Array
from ...numerics.assembly import VectorAssembler
from ...support.checks import is_uniform


class IntegralsOn:
    """Those of some integrals that are over one mesh, written in that mesh's own position and Functions.

    UFL moves one mesh at a time. It would not see that a potential on the whole mesh is stretched with a region.

    Attributes
    ----------
    form
        Their sum, which may be empty.
    copies
        The Functions that stand in it for those of another mesh, with their values of now.
    """

    def __init__(self, mesh: fd.MeshGeometry, integrals: Iterable[ufl.Integral]) -> None:
        self._mesh = mesh
        self.copies: dict[fd.Function, fd.Function] = {}
        self.form = ufl.Form([self._rewritten(each) for each in integrals if each.ufl_domain() is mesh])

    def shape_derivative(self) -> Array:
        """Return the derivative with respect to the values of `mesh.coordinates`."""
        coordinates = self._mesh.coordinates
        if self.form.empty():
            return np.zeros_like(coordinates.dat.data_ro)
        displacement = fd.TestFunction(coordinates.function_space())
        derivative = fd.derivative(self.form, fd.SpatialCoordinate(self._mesh), displacement)
        return VectorAssembler(derivative, name="a shape derivative")().reshape(coordinates.dat.data_ro.shape)

    def _rewritten(self, integral: ufl.Integral) -> ufl.Integral:
        mesh = self._mesh
        integrand = integral.integrand()
        for function in extract_coefficients(integrand):
            is_foreign = not is_uniform(function) and function.function_space().mesh() is not mesh
            if is_foreign and function not in self.copies:
                space = fd.FunctionSpace(mesh, function.ufl_element())
                self.copies[function] = fd.Function(space).assign(function, allow_missing_dofs=True)
        positions = dict.fromkeys(extract_type(integrand, ufl.SpatialCoordinate), fd.SpatialCoordinate(mesh))
        integrand = ufl.replace(integrand, self.copies | positions)
        # Unlike `reconstruct`, this forgets the other mesh.
        kind = integral.integral_type()
        return ufl.Integral(integrand, kind, mesh, integral.subdomain_id(), integral.metadata(), None)
