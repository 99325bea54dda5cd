"""The problems that the benchmarks time. Each function returns a problem, and a start or None."""

from math import cos, pi, radians, sin

from firedrake import BoxMesh, IntervalMesh, SpatialCoordinate, UnitCubeMesh, as_vector, exp, sqrt
from firedrake import cos as ufl_cos
from firedrake import sin as ufl_sin

import firedrake_ericksen as fe

KAPPA = 1 / 3
UP, FLAT = sin(radians(2)), cos(radians(2))


def well(xi):
    return fe.DoubleWell.from_coherence_length(xi, KAPPA)


def hedgehog(cells, constants=None, **keywords):
    mesh = UnitCubeMesh(cells, cells, cells)
    anchoring = fe.StrongAnchoring("on_boundary", 0.75, SpatialCoordinate(mesh) - as_vector([0.5, 0.5, 0.5]))
    terms = [] if constants is None else [fe.FrankElasticity(*constants)]
    return fe.EricksenProblem(mesh, 1.0, fe.DoubleWell(5.0), [anchoring], terms, **keywords), None


def escaped_director(cells):
    mesh = UnitCubeMesh(cells, cells, cells)
    x, y, z = SpatialCoordinate(mesh)
    anchoring = fe.StrongAnchoring((1, 2, 3, 4), s=0.75, n=as_vector([x - 0.5, y - 0.5, 0]))
    problem = fe.EricksenProblem(mesh, kappa=2.0, anchoring=[anchoring])
    return problem, problem.state(s=0.75, n=as_vector([x - 0.24, y - 0.3, z - 0.26]), blend=True)


def planar_droplet(cell_size=0.1, strength=1e4, xi=0.05, kappa=KAPPA, **keywords):
    mesh = fe.ball_mesh(1, cell_size=cell_size)
    problem = fe.EricksenProblem(mesh, kappa, well(xi), terms=[fe.PlanarAnchoring("wall", strength)], **keywords)
    return problem, problem.state(s=0.75, n=(0.1, 0.2, 1))


def flat_cell_in_a_field(layers=16, times_threshold=10, xi=0.01, **keywords):
    """Planar plates a unit apart. The threshold is chi H^2 = s pi^2."""
    mesh = BoxMesh(2 * layers, 2 * layers, layers, 4.0, 4.0, 1.0)
    field = fe.ExternalField(0.75 * (times_threshold * pi) ** 2, (0, 0, 1))
    anchoring = fe.StrongAnchoring((5, 6), 0.75, (FLAT, 0, UP))
    problem = fe.EricksenProblem(mesh, KAPPA, well(xi), [anchoring], [field], **keywords)
    return problem, problem.state()


def toron(layers=12, xi=0.02, **keywords):
    mesh = BoxMesh(3 * layers, 3 * layers, layers, 3.0, 3.0, 1.0)
    frank = fe.FrankElasticity(splay=1.0, twist=0.63, bend=1.32, q0=2 * pi / 1.1)
    anchoring = fe.StrongAnchoring("on_boundary", 0.75, (0, 0, 1))
    problem = fe.EricksenProblem(mesh, KAPPA, well(xi), [anchoring], [frank], **keywords)
    x, y, z = SpatialCoordinate(mesh) - as_vector([1.5, 1.5, 0])
    r = sqrt(x**2 + y**2 + 1e-12)
    angle, middle = pi * exp(-r / 0.5), ufl_sin(pi * z)
    twisted = as_vector([-y / r * ufl_sin(angle), x / r * ufl_sin(angle), ufl_cos(angle)])
    return problem, problem.state(s=0.75, n=middle * twisted + (1 - middle) * as_vector([0, 0, 1]))


def planar_cell(volts, cells=80, gap=1.0):
    anchoring = [fe.StrongAnchoring((1, 2), n=(UP, FLAT, 0))]
    mesh, electrodes = IntervalMesh(cells, gap), {1: 0, 2: volts}
    return fe.Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, electrodes=electrodes), None


def in_plane_cell(cell_size=0.116, volts=2.0):
    """Three cells deep, which is the least for a period."""
    strips = {"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8, 10))}
    mesh = fe.layered_mesh({"lc": 3.0}, (12.0, 3 * cell_size), cell_size=cell_size, electrodes=strips, periodic="xy")
    easy = FLAT * cos(radians(80)), FLAT * sin(radians(80)), UP
    anchoring, electrodes = [fe.StrongAnchoring(["bottom", "top"], n=easy)], {"common": 0, "pixel": volts}
    return fe.Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, electrodes=electrodes), None
