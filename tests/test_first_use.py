"""What a new user does on cells that no demo has."""

import numpy as np
import pytest
from firedrake import IntervalMesh

from firedrake_ericksen import (
    Dynamics,
    EnergyMinimizer,
    Material,
    Sphere,
    StrongAnchoring,
    box_mesh,
    crossed_polarisers,
    find_defects,
    layered_mesh,
)

pytestmark = pytest.mark.filterwarnings("ignore:the cores are not resolved")


def two_beads(particle_cell_size, periodic=""):
    beads = [Sphere((x, 3, 1.5), 0.9) for x in (2.5, 5.5)]
    mesh = box_mesh(
        (0, 0, 0), (8, 6, 3), cell_size=0.7, particles=beads, particle_cell_size=particle_cell_size, periodic=periodic
    )
    anchoring = [StrongAnchoring(["bottom", "top"], n=(0, 1, 0)), StrongAnchoring("particles", n="normal")]
    return EnergyMinimizer(Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring)).solve()


@pytest.mark.slow
def test_two_beads_have_a_defect_each_or_a_warning_that_the_mesh_cannot_tell():
    assert [(each.kind, each.charge) for each in find_defects(two_beads(0.15))] == [("point", 1)] * 2
    assert [(each.kind, each.charge) for each in find_defects(two_beads(0.25, "xy"))] == [("loop", 0.5)] * 2
    coarse = two_beads(0.25)
    with pytest.warns(RuntimeWarning, match="too coarse to tell"):
        find_defects(coarse)


@pytest.mark.slow
def test_a_run_that_comes_to_rest_on_a_saddle_says_so():
    """Under a slit the director tilts within the cross-section, although leaving it would lower the energy."""
    electrodes = {"common": "bottom", "pixel": ("lc top", [(0, 8), (12, 20)])}
    mesh = layered_mesh(
        {"lc": 4, "glass": 3}, 20, cell_size=(0.5, {"lc": 0.25, "glass": 1}), electrodes=electrodes, periodic="x"
    )

    def cell():
        data = {"electrodes": {"common": 0, "pixel": 6}, "dielectrics": {"glass": 5}}
        anchoring = [StrongAnchoring(["lc bottom", "lc top"], n="normal")]
        return Material.named("MBBA").problem(mesh, length_unit=1e-6, anchoring=anchoring, **data)

    with pytest.warns(RuntimeWarning, match="at the time 0.2 the state is balanced on a saddle"):
        end = Dynamics(cell(), tol=3e-3).solve(until=0.2)
    lower = EnergyMinimizer(cell()).solve(end)
    assert lower.stable and lower.energy < end.energy - 1e-3 * abs(end.energy)


def test_lengths_in_metres_where_they_do_not_belong():
    for periodic in ("", "xy"):
        with pytest.raises(ValueError, match="in micrometres"):
            box_mesh(
                (0, 0, 0),
                np.full(3, 4e-6),
                cell_size=1e-6,
                particles=[Sphere(np.full(3, 2e-6), 9e-7)],
                periodic=periodic,
            )
    anchoring = [StrongAnchoring((1, 2), n=(0, 1, 1))]
    cell = Material.named("5CB").problem(IntervalMesh(4, 1.0), length_unit=1e-6, anchoring=anchoring)
    with pytest.raises(ValueError, match="no light"):
        crossed_polarisers(EnergyMinimizer(cell).solve(), birefringence=0.2, wavelength=550e-9, axis="x")
