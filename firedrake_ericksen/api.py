"""The public names. Each is a promise; all else in the package may change."""

from .analysis.convergence import ExactSolution, Study
from .analysis.defects import Defect, find_defects
from .analysis.sampling import Samples, sample_line, sample_slice
from .devices.material import Material
from .figures.canvas import Picture
from .figures.charts.history import plot_history
from .figures.charts.micrograph import plot_micrograph
from .figures.slices.film import Film
from .figures.slices.panels import plot_state
from .figures.slices.profiles import plot_profiles
from .figures.space.isosurfaces import plot_isosurface
from .files.regular_grid import export_vti
from .files.run_folder import load_run, save_run
from .frontends.script import Script
from .geometry.builders.layered.mesh import layered_mesh
from .geometry.builders.particles import Ellipsoid, Sphere
from .geometry.builders.shapes import ball_mesh, box_mesh, cylinder_mesh
from .geometry.names.boundaries import boundary_measure, boundary_names, name_boundaries
from .geometry.names.region_meshes import region_mesh
from .geometry.names.regions import region_names
from .geometry.readers.mesh_files import read_mesh
from .model.anchoring import StrongAnchoring
from .model.energy.invariants import invariants
from .model.energy.terms import (
    EnergyTerm,
    ExternalField,
    Flexoelectricity,
    FrankElasticity,
    PlanarAnchoring,
    WeakAnchoring,
)
from .model.energy.wells import DoubleWell, SplitPotential
from .model.forces.virtual_work import Force
from .model.problem import EricksenProblem
from .model.state import State
from .optics.micrograph import Micrograph, crossed_polarisers
from .runs.checkpoints.saving import solve_with_checkpoints
from .runs.report import write_report
from .runs.studies import study_cases, study_h, study_tau
from .runs.sweeps.sweep import sweep
from .runs.sweeps.table import Event, Sweep
from .solvers.continuation.multilevel import solve_adaptively, solve_coarse_to_fine
from .solvers.dynamics.dynamics import Dynamics
from .solvers.flow.gradient_flow import GradientFlow
from .solvers.flow.metrics import L2Metric, WeightedH1Metric
from .solvers.minimizer.energy_minimizer import EnergyMinimizer
from .solvers.minimizer.equilibria import find_equilibria
from .solvers.result import Result
from .solvers.stability.lowest_mode import Stability
from .support.warnings import ResolutionWarning, UnresolvedCoreWarning

__all__ = [
    "Defect",
    "DoubleWell",
    "Dynamics",
    "Ellipsoid",
    "EnergyMinimizer",
    "EnergyTerm",
    "EricksenProblem",
    "Event",
    "ExactSolution",
    "ExternalField",
    "Film",
    "Flexoelectricity",
    "Force",
    "FrankElasticity",
    "GradientFlow",
    "L2Metric",
    "Material",
    "Micrograph",
    "Picture",
    "PlanarAnchoring",
    "ResolutionWarning",
    "Result",
    "Samples",
    "Script",
    "Sphere",
    "SplitPotential",
    "Stability",
    "State",
    "StrongAnchoring",
    "Study",
    "Sweep",
    "UnresolvedCoreWarning",
    "WeakAnchoring",
    "WeightedH1Metric",
    "ball_mesh",
    "boundary_measure",
    "boundary_names",
    "box_mesh",
    "crossed_polarisers",
    "cylinder_mesh",
    "export_vti",
    "find_defects",
    "find_equilibria",
    "invariants",
    "layered_mesh",
    "load_run",
    "name_boundaries",
    "plot_history",
    "plot_isosurface",
    "plot_micrograph",
    "plot_profiles",
    "plot_state",
    "read_mesh",
    "region_mesh",
    "region_names",
    "sample_line",
    "sample_slice",
    "save_run",
    "solve_adaptively",
    "solve_coarse_to_fine",
    "solve_with_checkpoints",
    "study_cases",
    "study_h",
    "study_tau",
    "sweep",
    "write_report",
]
