"""A nematic with Landau-de Gennes theory's kappa, at the bottom of its well."""

from firedrake_ericksen import DoubleWell

G = 0.75

KAPPA = 1 / 3


def well(xi):
    return DoubleWell(KAPPA / (24 * xi**2))
