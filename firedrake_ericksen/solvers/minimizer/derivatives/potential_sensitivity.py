"""The solved potential's part in the derivatives of an equilibrium."""

import firedrake as fd
import numpy as np
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import extract_coefficients

from ....model.fields import Fields
from ....numerics.vertices import Array
from ...variations import Functional


class PotentialSensitivity:
    """Adds -E_phi(psi) + q . V to the Lagrangian, for Gauss's law and for the voltages V of the electrodes.

    With the mixed derivative B = E_wphi and A = -E_phiphi, the multipliers are psi = A^-1 (B^T P - dJ/dphi), which
    vanishes on the electrodes, and there the charge q = dJ/dphi + dL/dphi.

    Attributes
    ----------
    data, constants
        The Functions and the Constants in the voltages.
    """

    def __init__(self, fields: Fields) -> None:
        assert fields.electric is not None
        self._solver = solver = fields.electric
        vertices, electrodes = solver.vertices, solver.electrodes
        self._adjoint = fd.Function(vertices.space)
        self.lagrangian_parts = [-fd.derivative(form, solver.phi, self._adjoint) for form in solver.forms]
        voltages = list(electrodes.data.electrodes.values())
        self.data = list({each: None for voltage in voltages for each in extract_coefficients(voltage)})
        self.constants = [each for voltage in voltages for each in extract_firedrake_constants(voltage)]
        self._densities: list[tuple[fd.Function, Array]] = []
        for index, voltage in enumerate(voltages):
            if extract_coefficients(voltage):
                # As an integral over cells with vertex quadrature, which serves electrodes on inner surfaces too.
                density, overwritten = fd.Function(vertices.space), np.any(electrodes.masks[index + 1 :], axis=0)
                self.lagrangian_parts.append(density * voltage * fd.dx(domain=vertices.mesh, scheme="KMV", degree=1))
                self._densities.append((density, (electrodes.masks[index] & ~overwritten) / vertices.weights))

    def set_multipliers(self, lagrangian: Functional, induced: Array, load: Array) -> None:
        """Set psi and q, from B^T P and dJ/dphi, once the director's multipliers are set."""
        self._adjoint.dat.data_wo[...] = self._solver.response(induced - load)
        if self._densities:
            charges = load + lagrangian.derivative(self._solver.phi)
            for density, per_volume in self._densities:
                density.dat.data_wo[...] = charges * per_volume

    def set_rate(self, lagrangian_rate: Functional, rate: fd.Function) -> None:
        """Give phi the rate that the rates of the voltages, the other data and the director cause."""
        rate.dat.data_wo[...] = sum(
            lagrangian_rate.derivative(each) * per_volume for each, per_volume in self._densities
        )
        inner = self._solver.response(lagrangian_rate.derivative(self._adjoint))
        rate.dat.data[...] -= inner
