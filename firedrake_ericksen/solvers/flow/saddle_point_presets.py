"""Default PETSc options for the saddle point [[A, B^T], [B, 0]], where B holds the constraints t . n = 0."""

import firedrake as fd

from ...numerics.linear import presets
from ...numerics.linear.options import SolverOptions
from ...numerics.linear.presets import Parameters, within

KRYLOV = {"ksp_type": "fgmres", "ksp_rtol": 1e-10, "ksp_max_it": 2000, "ksp_gmres_restart": 100}

# The pivots that the zero block delays need more room than MUMPS foresees.
DIRECT = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}

SCHUR = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_1_ksp_type": "preonly",
}

LEAST_SQUARES_COMMUTATOR = {
    "pc_fieldsplit_schur_precondition": "self",
    "fieldsplit_1_pc_type": "lsc",
    # The Gram matrix of a nodal constraint is diagonal.
    "fieldsplit_1_lsc_ksp_type": "preonly",
    "fieldsplit_1_lsc_pc_type": "jacobi",
}

# Braess and Sarazin's smoother: the saddle point with A replaced by its diagonal, whose Schur complement is diagonal.
# PETSc's default smoother would divide by the zero block.
MONOLITHIC_MULTIGRID = {
    "pc_type": "mg",
    "mg_transfer_mat_type": "aij",  # Firedrake's default, matfree, doubles the time on small meshes.
    **within("mg_levels", {"ksp_type": "gmres", "ksp_max_it": 3, **SCHUR, "pc_fieldsplit_schur_precondition": "selfp"}),
    "mg_levels_fieldsplit_0_pc_type": "jacobi",
    "mg_levels_fieldsplit_1_pc_type": "jacobi",
    **within("mg_coarse", {"ksp_type": "preonly", "mat_type": "aij", **DIRECT}),
}


def saddle_point_preset(name: str | None, mesh: fd.MeshGeometry, options: SolverOptions) -> Parameters:
    """Return the options of a preset, completed for the matrix type and the multigrid that the user asks for."""
    given = options.given("n")
    preset = {**KRYLOV, **_preconditioner("geometric_multigrid" if given.get("pc_type") == "mg" else name, mesh)}
    if "nest" in (given.get("mat_type"), given.get("pmat_type")):
        preset["sub_mat_type"] = "aij"  # Few preconditioners take Firedrake's default, baij.
    # Whatever is left of the preset's preconditioners needs the entries of the matrix.
    left = [
        value for key, value in options.left_of("n", preset).items() if key.endswith("pc_type") and key not in given
    ]
    if given.get("mat_type") == "matfree" and set(left) - {"fieldsplit"}:
        preset["pmat_type"] = "aij"
    return preset


def _preconditioner(name: str | None, mesh: fd.MeshGeometry) -> Parameters:
    if name == "direct" or (name is None and mesh.topological_dimension < 3 and presets.has_package("mumps")):
        return DIRECT
    if name == "geometric_multigrid":
        return MONOLITHIC_MULTIGRID
    inner = presets.cholesky(mesh) if name == "schur" else presets.MULTIGRID
    return {**SCHUR, **LEAST_SQUARES_COMMUTATOR, **within("fieldsplit_0", inner)}
