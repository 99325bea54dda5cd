"""The public names. Each is a promise; all else in the package may change."""

from .analysis.convergence import ExactSolution
from .analysis.defects import Defect, find_defects
from .analysis.optics import Micrograph, crossed_polarisers
from .analysis.sampling import Samples, sample_line, sample_slice
from .analysis.study import Study
from .devices.material import Material
from .figures.canvas import Picture
from .figures.charts import plot_history, plot_micrograph
from .figures.film import Film
from .figures.isosurfaces import plot_isosurface
from .figures.profiles import plot_profiles
from .figures.slices import plot_state
from .files.regular_grid import export_vti
from .files.run_folder import load_run, save_run
from .frontends.script import Script
from .geometry.boundaries import boundary_measure, boundary_names, name_boundaries
from .geometry.builders import ball_mesh, box_mesh, cylinder_mesh
from .geometry.layered import layered_mesh
from .geometry.particles import Ellipsoid, Sphere
from .geometry.readers.mesh_files import read_mesh
from .geometry.region_meshes import region_mesh
from .geometry.regions import region_names
from .model.anchoring import StrongAnchoring
from .model.potentials import DoubleWell, SplitPotential
from .model.problem import EricksenProblem
from .model.state import State
from .model.terms import EnergyTerm, ExternalField, Flexoelectricity, FrankElasticity, PlanarAnchoring, WeakAnchoring
from .runs.checkpointing import solve_with_checkpoints
from .runs.report import write_report
from .runs.studies import study_cases, study_h, study_tau
from .runs.sweep_table import Sweep
from .runs.sweeps import sweep
from .solvers.dynamics.dynamics import Dynamics
from .solvers.flow.gradient_flow import GradientFlow
from .solvers.flow.metrics import L2Metric, WeightedH1Metric
from .solvers.minimizer.energy_minimizer import EnergyMinimizer
from .solvers.minimizer.equilibria import find_equilibria
from .solvers.minimizer.stability.verdict import Stability
from .solvers.multilevel import solve_adaptively, solve_coarse_to_fine
from .solvers.result import Result

__all__ = [
    "Defect",
    "DoubleWell",
    "Dynamics",
    "Ellipsoid",
    "EnergyMinimizer",
    "EnergyTerm",
    "EricksenProblem",
    "ExactSolution",
    "ExternalField",
    "Film",
    "Flexoelectricity",
    "FrankElasticity",
    "GradientFlow",
    "L2Metric",
    "Material",
    "Micrograph",
    "Picture",
    "PlanarAnchoring",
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
