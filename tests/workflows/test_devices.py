"""Materials in SI units and the solved potential. The tables are from a 1D solution of Frank's equations."""

from types import FunctionType

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    assemble,
    dx,
)
from firedrake.adjoint import Control, ReducedFunctional, taylor_test
from pyadjoint import taylor_to_dict
from scipy.constants import epsilon_0, mu_0
from scipy.optimize import brentq
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from firedrake_ericksen import (
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    Flexoelectricity,
    GradientFlow,
    Material,
    StrongAnchoring,
    WeakAnchoring,
    export_vti,
    layered_mesh,
    load_run,
    region_mesh,
    sample_line,
    save_run,
    solve_adaptively,
)

from support.devices import FIVE_CB, FLAT, GAP, UP, cell, tilt
from support.tapes import real, record

VOLTS = 0, 1, 1.5, 2, 3, 5


def on(mesh, datum):
    return datum(mesh) if isinstance(datum, FunctionType) else datum


def coated_cell(volts, material=FIVE_CB, coat=3.5, cell_size=0.025):
    mesh = layered_mesh({"lower": 0.1, "lc": 5, "upper": 0.1}, cell_size=cell_size)
    anchoring = [StrongAnchoring("lc bottom", n=(UP, FLAT, 0)), StrongAnchoring("lc top", n=(UP, 0, FLAT))]
    electrodes = {"bottom": 0, "top": on(mesh, volts)}
    dielectrics = {"lower": on(mesh, coat), "upper": 3.5}
    return on(mesh, material).problem(
        mesh, length_unit=1e-6, anchoring=anchoring, electrodes=electrodes, dielectrics=dielectrics
    )


def solutions(problem, voltage):
    minimizer = EnergyMinimizer(problem)
    for volts in VOLTS:
        voltage.assign(volts)
        result = minimizer.solve()
        assert result.stable
        yield result


@pytest.mark.parallel([1, 3])
def test_the_planar_cell():
    voltage = Constant(0.0)
    results = list(solutions(cell(voltage), voltage))
    assert list(map(tilt, results)) == pytest.approx([2.000, 40.93, 68.95, 81.21, 88.49, 89.96], abs=0.05)
    assert results[0].capacitance == pytest.approx(epsilon_0 * (7 + 11.5 * UP**2) / GAP, rel=1e-6)
    # At constant voltage the energy changes as -C V dV.
    voltage.assign(2.001)
    slope = (EnergyMinimizer(cell(voltage)).solve().joules - results[3].joules) / 0.001
    assert slope == pytest.approx(-results[3].capacitance * 2, rel=1e-3)


def test_the_twisted_cell():
    voltage = Constant(0.0)
    results = list(solutions(cell(voltage, twisted=True), voltage))
    assert list(map(tilt, results)) == pytest.approx([1.962, 45.10, 73.71, 83.65, 88.93, 89.97], abs=0.05)
    assert list(map(FIVE_CB.transmission, results)) == pytest.approx([0.9463, 0.9899, 0.0990, 0.0030, 0, 0], abs=0.002)
    assert results[0].joules == pytest.approx(3.9e-12 / 2 * (np.pi / 2) ** 2 / GAP, rel=2e-3)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_in_parallel
def test_the_twisted_cell_with_layers(folder):
    voltage = Constant(0.0)
    results = list(solutions(coated_cell(voltage), voltage))
    assert [tilt(each, 2.6) for each in results] == pytest.approx([1.962, 35.67, 66.36, 79.41, 87.63, 89.87], abs=0.05)
    assert results[0].capacitance == pytest.approx(epsilon_0 / (GAP / 7.014 + 0.2e-6 / 3.5), rel=1e-3)
    save_run(results[3], folder)
    loaded = load_run(folder)
    assert (loaded.joules, loaded.capacitance, Material.of(loaded).name) == (
        results[3].joules,
        results[3].capacitance,
        "5CB",
    )
    line = sample_line(loaded, [0], [5.2], 105)
    # The same D passes through the layer and the liquid crystal.
    first_step = 2 * loaded.capacitance * 0.05e-6 / (3.5 * epsilon_0)
    assert line.potential[[0, 1, -1]] == pytest.approx([0, first_step, 2], rel=1e-6, abs=1e-12)
    assert np.isnan(line.s[1]) and (folder / "potential.pvd").exists()


@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_the_unit_of_length_does_not_matter(unit):
    usual, other = (EnergyMinimizer(cell(1.5, twisted=True, unit=each)).solve() for each in (1e-6, unit))
    assert (other.joules, other.capacitance) == pytest.approx((usual.joules, usual.capacitance), rel=1e-6)


@pytest.mark.parametrize("ratio", [0.995, 1.005])
@pytest.mark.slow
def test_the_electric_and_the_magnetic_threshold(ratio):
    electric = cell(ratio * np.pi * np.sqrt(6.2e-12 / (epsilon_0 * 11.5)), pretilt=0)
    magnetic = cell(None, pretilt=0, magnetic_field=(0, 0, ratio * np.pi / GAP * np.sqrt(mu_0 * 3.9e-12 / 1.4e-6)))
    for problem in (electric, magnetic):
        assert EnergyMinimizer(problem).stability(problem.state()).stable == (ratio < 1)


def test_the_second_variation_holds_the_response_of_the_potential():
    problem = cell(1.0, twisted=True, cells=40)
    minimizer = EnergyMinimizer(problem, tol=1e-10)
    result = minimizer.solve()
    mode = minimizer.stability(result).mode
    s = result.state.s
    n = result.state.n
    states = [problem.state(s + Constant(t) * mode.s, n + Constant(t) * mode.n) for t in (-2e-3, 0, 2e-3)]
    norm = 5 / 40 * np.sum(mode.s.dat.data_ro**2 + s.dat.data_ro**2 * (mode.n.dat.data_ro**2).sum(axis=1))
    solved = np.diff([problem.energy(state) for state in states], 2)[0] / 4e-6 / norm
    frozen = [assemble(sum(problem.energy_forms(each.s, each.n, result.state.potential).values())) for each in states]
    assert solved == pytest.approx(result.lowest_eigenvalue, rel=1e-3)
    assert np.diff(frozen, 2)[0] / 4e-6 / norm < 0.9 * solved


@pytest.mark.slow
def test_an_anchoring_strength_in_joules_per_square_metre():
    strength = 2e-6
    easy = 1.2
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), WeakAnchoring(2, strength, (0, np.cos(easy), np.sin(easy)))]
    n = sample_line(EnergyMinimizer(cell(None, anchoring=anchoring)).solve(), [0], [5], 2).n[1]
    expected = brentq(lambda angle: 3.9e-12 * angle / GAP - strength / 2 * np.sin(2 * (easy - angle)), 0, easy)
    assert np.arctan(n[2] / n[1]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_pitch_in_metres():
    problem = cell(None, material=Material.named("5CB", pitch=-4e-6), anchoring=[StrongAnchoring(1, n=(0, 1, 0))])
    line = sample_line(EnergyMinimizer(problem).solve(), [0], [5])
    assert np.unwrap(np.arctan(line.n[:, 2] / line.n[:, 1]), period=np.pi)[-1] == pytest.approx(-2.5 * np.pi, rel=1e-3)


@pytest.mark.slow
def test_a_flexoelectric_hybrid_cell_charges_its_electrodes():
    """With n = (cos t, sin t, 0), P_x = (e_1 + e_3) (cos^2 t)' / 2, and D_x is uniform where eps is."""
    material = Material(6e-12, 6e-12, 6e-12, permittivity=(5.0, 5.0), flexoelectric=(1e-12, 2e-12))
    problem = cell(0.0, material=material, anchoring=[StrongAnchoring(1, n=(1, 0, 0)), StrongAnchoring(2, n=(0, 1, 0))])
    line = sample_line(EnergyMinimizer(problem).solve(), [0], [5], 21)
    polarisation = 3e-12 / 2 * (line.n[:, 0] ** 2 - 1 + line.points[:, 0] / 5)
    assert line.potential == pytest.approx(polarisation / (5 * epsilon_0), abs=1e-5) and np.ptp(line.potential) > 5e-3


@pytest.mark.parametrize("line_field", [False, True])
def test_flexoelectricity_in_a_given_field(line_field):
    mesh = IntervalMesh(200, 1.0)
    problem = EricksenProblem(
        mesh, 1.0, terms=[Flexoelectricity(2.0, 3.0, (1, 0.5, 0))], director_dim=3, line_field=line_field
    )
    x = SpatialCoordinate(mesh)[0]
    state = problem.state(0.6, (1 - x, x, 0))
    # int n div n = (-1/2, -pi/4) and int (n . grad) n = (-1/2, pi/4) over a quarter turn
    expected = 0.6 / 0.75 * (2 * (1 / 2 + np.pi / 8) + 3 * (1 / 2 - np.pi / 8))
    assert assemble(problem.energy_forms(state.s, state.n)["Flexoelectricity"]) == pytest.approx(expected, rel=1e-3)


def in_plane_cell(volts, cell_size, size=12.0, **keywords):
    strips = {"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8, 10))}
    flat = np.ndim(size) == 0
    mesh = layered_mesh(
        {"lc": 3.0}, size, cell_size=cell_size, electrodes=strips, periodic="x" if flat else "xy", **keywords
    )
    x = FLAT * np.cos(np.radians(80))
    y = FLAT * np.sin(np.radians(80))
    anchoring = [StrongAnchoring(["bottom", "top"], n=(x, UP, -y) if flat else (x, y, UP))]
    return FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=anchoring, electrodes={"common": 0, "pixel": volts})


def probes(result):
    """Return the twist at x = 6, the tilt at x = 4 and the potential at x = 3, half way up."""
    flat = result.state.mesh.geometric_dimension == 2
    line = sample_line(result, *[(x, 1.5) if flat else (x, 0.1, 1.5) for x in (3, 6)], 4)
    n = np.abs(line.n[:, [0, 2, 1]] if flat else line.n)
    return np.array([np.degrees(np.arctan2(n[3, 1], n[3, 0])), np.degrees(np.arcsin(n[1, 2])), line.potential[0]])


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_the_in_plane_cell():
    results = [EnergyMinimizer(in_plane_cell(2.0, size, edge_cell_size=size / 32)).solve() for size in (0.25, 0.125)]
    coarse, fine = (np.abs(probes(each) - (49.26, 11.18, 0.5778)) for each in results)
    assert (fine < (0.1, 0.05, 0.0005)).all() and fine[0] < 0.7 * coarse[0]


@pytest.mark.slow
def test_the_in_plane_cell_converges_at_higher_voltages():
    rows = []
    for size in (0.1, 0.07):
        volts = Constant(0.0)
        problem = in_plane_cell(volts, size, edge_cell_size=size / 16)
        state = None
        for value in (3, 4.5, 6):
            volts.assign(value)
            state = EnergyMinimizer(problem, stay_in_basin=value > 3, check_stability=value != 4.5).solve(state)
            assert state.converged and state.stable is not False and state.missing_energy == 0
            rows.append(probes(state))
    assert (np.abs(np.subtract(rows[:3], rows[3:])) < (0.1, 0.15, 0.01)).all()


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_the_in_plane_cell_is_the_same_in_3d(folder):
    flat, solid = (EnergyMinimizer(in_plane_cell(2.0, 0.125, size)).solve() for size in (12.0, (12.0, 0.3)))
    assert (np.abs(probes(solid) - probes(flat)) < (0.3, 0.3, 0.002)).all()
    assert solid.capacitance == pytest.approx(0.3e-6 * flat.capacitance, rel=2e-3, abs=0)
    export_vti(solid, folder / "grid.vti", 25)
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(folder / "grid.vti"))
    reader.Update()
    potential = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("potential"))
    assert potential[[6, 18]] == pytest.approx([0, 2], rel=1e-6, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_derivatives_for_a_voltage_and_two_permittivities():
    controls = {}

    def control(name, value):
        return lambda mesh: controls.setdefault(name, real(mesh, value))

    def material(mesh):
        return Material.named("5CB", permittivity=(control("parallel", 18.5)(mesh), 7.0))

    problem = coated_cell(control("volts", 1.3), material, control("coat", 3.5), cell_size=0.25)

    def forward():
        result = EnergyMinimizer(problem).solve()
        n = result.state.n
        phi = result.state.potential
        square = Function(FunctionSpace(n.function_space().mesh(), "CG", 1)).interpolate(n[0] ** 2)
        return assemble(square * dx) + assemble(phi**2 * dx) + result.energy

    functional = record(forward)[0]
    for each in controls.values():
        step = real(each.function_space().mesh(), float(each))
        reduced = ReducedFunctional(functional, Control(each))
        assert taylor_test(reduced, each, step) == pytest.approx(2, abs=0.1)
        reduced(each)
    steps = [real(each.function_space().mesh(), 0.7 * float(each)) for each in controls.values()]
    reduced = ReducedFunctional(functional, list(map(Control, controls.values())))
    assert taylor_to_dict(reduced, list(controls.values()), steps)["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.15)


def stack(**keywords):
    strips = {"a": ("lc bottom", (0, 1)), "b": ("lc bottom", (1, 2))}
    mesh = layered_mesh({"glass": 1, "lc": 1, "cover": 1}, 2, cell_size=0.5, electrodes=strips)
    mesh = region_mesh(mesh, "lc") if keywords.pop("cut", False) else mesh
    keywords = {
        "electrodes": {"a": 0, "top": 1},
        "dielectrics": {"glass": 4, "cover": 4},
        "length_unit": 1e-6,
        **keywords,
    }
    return keywords.pop("material", FIVE_CB).problem(mesh, **keywords)


FAULTS = {
    r"electrodes 'a' and 'b' touch, but have different voltages, at \(1, 1\)": lambda: stack(
        electrodes={"a": 0, "b": 1}
    ),
    "'cover' has no permittivity": lambda: stack(dielectrics={"glass": 4}, cut=True),
    "'lc', 'cover' have no permittivity": lambda: stack(dielectrics={"glass": 4}),
    "both a dielectric and the liquid crystal": lambda: stack(dielectrics={"glass": 4, "cover": 4, "lc": 4}, cut=True),
    "unknown boundary 'pixel'": lambda: stack(electrodes={"a": 0, "pixel": 1}),
    "permittivity of 'glass' = 3.5e-11 .* relative to the vacuum": lambda: stack(
        dielectrics={"glass": 3.5e-11, "cover": 4}
    ),
    "size in metres = 3 seems to be in another unit": lambda: stack(length_unit=1.0),
    "increasing times": lambda: stack(electrodes={"a": 0, "top": [(1, 1), (0, 2)]}),
    "splay = 6.2 seems to be in another unit: it must be in newtons": lambda: Material(6.2, 3.9, 8.2),
    "viscosity = 77.7 .* Pa s": lambda: Material.named("5CB", viscosity=77.7),
    "pitch = 5 .* metres": lambda: Material.named("5CB", pitch=5),
    r"permittivity must be a pair \(parallel": lambda: Material.named("5CB", permittivity=11.5),
    r"strength on 'lc top' = 10 .* J/m\^2": lambda: stack(anchoring=[WeakAnchoring("lc top", 10, "normal")]),
    "magnetic_field = 5000 .* tesla": lambda: stack(magnetic_field=(0, 5000, 0)),
    "wavelength = 550 .* metres": lambda: FIVE_CB.transmission(stack().state(), 550),
    "no permittivity, which is needed for electrodes": lambda: stack(material=Material(6e-12, 4e-12, 8e-12)),
    "no viscosity": lambda: Dynamics(stack(material=Material.named("E7", viscosity=None))),
    "unknown material '6CB'.*5CB, E7, MBBA": lambda: Material.named("6CB"),
    "ExternalField is in the model's units": lambda: stack(terms=[ExternalField(1, (0, 0, 1))]),
    "cannot solve for a potential": lambda: GradientFlow(stack(), 1, 1),
}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("message", FAULTS)
def test_the_message_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        FAULTS[message]()


@pytest.mark.parametrize("pitch", [50e-6, -50e-6])
@pytest.mark.slow
def test_a_dopant_chooses_the_sense_of_a_twisted_cell(pitch):
    result = EnergyMinimizer(cell(0.0, twisted=True, material=Material.named("5CB", pitch=pitch), pretilt=0)).solve()
    assert result.joules == pytest.approx(3.9e-12 / 2 * GAP * (np.pi / 2 / GAP - 2 * np.pi / 50e-6) ** 2, rel=1e-3)


def test_the_plain_start_of_a_twisted_cell_is_twisted():
    problem = cell(0.0, twisted=True)
    assert problem.energy(problem.state()) == pytest.approx(EnergyMinimizer(problem).solve().energy, rel=0.06)


@pytest.mark.slow
def test_what_is_probably_not_meant_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="single electrode"):
        cell(None, electrodes={2: 3.0})
    pitch = Constant(5e-6)
    problem = cell(None, material=Material.named("5CB", pitch=pitch), cells=100)
    pitch.assign(0.5e-6)
    with pytest.warns(RuntimeWarning, match="about 10 cells to a pitch"):
        assert Material.of(EnergyMinimizer(problem).solve()).pitch == 0.5e-6


def test_weak_anchoring_may_use_the_coordinates_of_the_whole_mesh():
    mesh = layered_mesh({"glass": 1, "lc": 1}, 2, cell_size=0.5)
    anchoring = [WeakAnchoring("lc top", 1e-5, (SpatialCoordinate(mesh)[0], 1, 0))]
    problem = FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=anchoring, dielectrics={"glass": 4})
    squared_sines = np.trapezoid(1 / (1 + np.linspace(0, 2, 5) ** 2), dx=0.5)
    assert problem.energy(problem.state(n=(1, 0, 0))) * problem.units["energy"] == pytest.approx(
        1e-5 / 2 * 1e-6 * squared_sines, rel=1e-6, abs=0
    )


def test_problems_on_one_mesh_share_their_liquid_crystal_while_it_lies_in_that_mesh():
    mesh = layered_mesh({"glass": 1, "lc": 1}, cell_size=0.5)

    def liquid_crystal():
        return FIVE_CB.problem(mesh, length_unit=1e-6, dielectrics={"glass": 4}).mesh

    first = liquid_crystal()
    assert first is not mesh and liquid_crystal() is first
    for each in (mesh, first):
        each.coordinates.dat.data[:] *= 2
    assert liquid_crystal() is first
    mesh.coordinates.dat.data[:] *= 2
    assert assemble(1 * dx(domain=liquid_crystal())) == pytest.approx(4)


def test_the_well_follows_the_coherence_length():
    xi = Constant(3e-9)
    problem = cell(None, material=Material.named("5CB", coherence_length=xi), cells=4)
    xi.assign(5e-9)
    step = 1e-4
    psi = [assemble(problem.well(Constant(0.75 + each)) * dx(domain=problem.mesh)) / 5 for each in (-step, 0, step)]
    curvature = np.diff(psi, 2)[0] / step**2
    assert np.sqrt(float(problem.kappa) / curvature) == pytest.approx(5e-3, rel=1e-6)


@pytest.mark.slow
def test_adaptivity_follows_the_potential():
    def setup(mesh):
        anchoring = [StrongAnchoring(["bottom", "top"], n=(0, 0, 1))]
        return FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=anchoring, electrodes={"common": 0, "pixel": 0.3})

    coarse, graded = (in_plane_cell(0, size, edge_cell_size=edge).mesh for size, edge in ((0.5, None), (0.25, 0.004)))
    levels = solve_adaptively(setup, coarse, max_vertices=2000)
    exact = EnergyMinimizer(setup(graded)).solve().capacitance
    assert levels[0].capacitance > 1.05 * exact and levels[-1].capacitance == pytest.approx(exact, rel=0.005, abs=0)
