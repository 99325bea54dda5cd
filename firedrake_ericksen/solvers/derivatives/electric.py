"""The electric potential's part in the derivatives of an equilibrium, as docs/sensitivity.md derives it."""

import firedrake as fd
import ufl
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import extract_coefficients

from ...model.discrete.fields import Fields
from ...numerics.arrays import Array
from .functional import DifferentiableSum, may_be_controlled


class ElectricSensitivity:
    """Adds -E_phi . psi + q . V to the Lagrangian, for Gauss's law and for the voltages V of the electrodes.

    With B = E_wphi, A = -E_phiphi and j = dJ/dphi, the multipliers are those of (11): psi = A^-1 (B^T P - j), which
    vanishes on the electrodes that have a voltage, and there the charge q = j + dL/dphi.

    Attributes
    ----------
    data, constants
        The Functions and the Constants in the voltages.
    gauss_law_parts, voltage_parts
        The two terms.
    """

    def __init__(self, fields: Fields) -> None:
        assert fields.gauss_law is not None
        solver = fields.gauss_law
        vertices = solver.vertices
        electrodes = solver.electrodes
        self._solver = solver
        self._adjoint = fd.Function(vertices.space)
        self.voltage_parts: list[ufl.Form] = []
        self.gauss_law_parts = [-fd.derivative(form, solver.phi, self._adjoint) for form in solver.forms]
        voltages = electrodes.data.expressions.values()
        self.data = list(dict.fromkeys(each for voltage in voltages for each in extract_coefficients(voltage)))
        self.constants = [each for voltage in voltages for each in extract_firedrake_constants(voltage)]
        self._densities: list[tuple[fd.Function, Array]] = []
        for index, (where, voltage) in enumerate(electrodes.data.electrodes.items()):
            if where in electrodes.data.expressions and may_be_controlled(voltage):
                # As an integral over cells with vertex quadrature, which serves electrodes on inner surfaces too.
                density = fd.Function(vertices.space)
                its_own = electrodes.owners == index
                self.voltage_parts.append(density * voltage * fd.dx(domain=vertices.mesh, scheme="KMV", degree=1))
                self._densities.append((density, its_own / vertices.weights))

    def set_multipliers(self, lagrangian: DifferentiableSum, induced: Array, load: Array) -> None:
        """Set psi and q, from the `induced` charges B^T P and the `load` j, once P and e are set."""
        self._adjoint.dat.data_wo[...] = self._solver.response(induced - load)
        if self._densities:
            charges = load + lagrangian.derivative(self._solver.phi)
            for density, per_volume in self._densities:
                density.dat.data_wo[...] = charges * per_volume

    def set_phi_dot(self, lagrangian_dot: DifferentiableSum, phi_dot: fd.Function) -> None:
        """Set phi_dot by (12), once w_dot and m_dot are set."""
        phi_dot.dat.data_wo[...] = sum(
            lagrangian_dot.derivative(each) * per_volume for each, per_volume in self._densities
        )
        inner = self._solver.response(lagrangian_dot.derivative(self._adjoint))
        phi_dot.dat.data[...] -= inner
