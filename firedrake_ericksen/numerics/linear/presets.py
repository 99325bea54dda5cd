"""Default PETSc options."""

from typing import Any, TypeAlias

import firedrake as fd
from firedrake.petsc import PETSc

Parameters: TypeAlias = dict[str, Any]

# Always a Krylov method that watches the true residual: the preconditioner then cannot change the answer.
CONJUGATE_GRADIENTS: Parameters = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 10_000,
}

MULTIGRID = {"pc_type": "gamg", "pc_gamg_reuse_interpolation": True, "pc_gamg_coarse_eq_limit": 200}

# Cheaper than Chebyshev smoothing, but it fails on the singular blocks that GAMG makes of a tangent system.
GAUSS_SEIDEL = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}

SCALAR_MULTIGRID = {**MULTIGRID, **GAUSS_SEIDEL}

GEOMETRIC_MULTIGRID = {"pc_type": "mg", **GAUSS_SEIDEL}


def within(prefix: str, parameters: Parameters) -> Parameters:
    """Return the options for a solve inside another, such as "fieldsplit_0"."""
    return {f"{prefix}_{key}": value for key, value in parameters.items()}


def has_package(name: str) -> bool:
    """Tell whether PETSc was built with an external package."""
    return PETSc.Sys.hasExternalPackage(name)


def cholesky(mesh: fd.MeshGeometry) -> Parameters:
    """Return the best sparse Cholesky factorisation that this PETSc has, or multigrid where it has none."""
    if mesh.comm.size > 1:
        if not has_package("mumps"):
            return MULTIGRID
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    if has_package("suitesparse"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def incomplete_factorisation(mesh: fd.MeshGeometry) -> Parameters:
    """Return ICC(0) on each rank's block."""
    return {"pc_type": "icc"} if mesh.comm.size == 1 else {"pc_type": "bjacobi", "sub_pc_type": "icc"}


def for_elliptic_problems(mesh: fd.MeshGeometry) -> Parameters:
    """Return the preconditioner for a matrix like the Laplacian's."""
    return cholesky(mesh) if mesh.topological_dimension < 3 and mesh.comm.size == 1 else SCALAR_MULTIGRID


def for_time_steps(mesh: fd.MeshGeometry) -> Parameters:
    """Return the preconditioner for a mass matrix plus a short time step times a stiffness matrix."""
    if mesh.topological_dimension == 3:
        return incomplete_factorisation(mesh)
    # A parallel factorisation spends far longer communicating than these small systems take to solve.
    blockwise = {"pc_type": "bjacobi", "sub_pc_type": "cholesky", "sub_pc_factor_mat_ordering_type": "nd"}
    return cholesky(mesh) if mesh.comm.size == 1 else blockwise
