"""The two PETSc options that switch the accelerator off and watch it.

The accelerator is the code in `accelerated/`, and the Davidson steps before SLEPc's eigensolver. The options are read
whenever an assembler or a solver is made, so a script may change them between two solves.
"""

from collections.abc import Sequence

import ufl
from firedrake.petsc import PETSc

from .mesh_cache import MeshCache

SWITCH = "ericksen_accelerator"
VIEW = "ericksen_accelerator_view"

PLACES = {
    "cell": ("the cells", "the region"),
    "exterior_facet": ("the boundary", "the boundary"),
    "interior_facet": ("the interior facets", "the interior facets"),
}
"""For each of UFL's types of integral, the words for all of it and those before the ids of a part."""


def is_on() -> bool:
    """Tell whether the package's own kernels and solvers are wanted, as they are by default."""
    return _flag(SWITCH, default=True)


def is_viewed() -> bool:
    """Tell whether the user has asked who assembles each integral."""
    return _flag(VIEW, default=False)


def _flag(option: str, *, default: bool) -> bool:
    try:
        return PETSc.Options().getBool(option, default)
    except PETSc.Error:
        raise ValueError(f"-{option} must be true or false, not {PETSc.Options().getString(option)!r}") from None


def view(name: str, form: ufl.Form, reasons: Sequence[str | None]) -> None:
    """Print for each integral of a form why Firedrake assembles it, or for None that a kernel does.

    Rank 0 prints, and only the first time that it meets the form on a mesh.
    """
    if form.empty():
        return
    lines = [f"Accelerator: {name}"]
    for number, (integral, reason) in enumerate(zip(form.integrals(), reasons, strict=True), start=1):
        assembler = "kernel" if reason is None else f"Firedrake, since {reason}"
        lines.append(f"  integral {number}, over {_place(integral)}: {assembler}")
    text = "\n".join(lines)
    mesh = form.integrals()[0].ufl_domain()
    printed: set[tuple[str, str]] = MeshCache.of(mesh).topological(VIEW, set)
    if mesh.comm.rank == 0 and (text, form.signature()) not in printed:
        printed.add((text, form.signature()))
        print(text, flush=True)


def _place(integral: ufl.Integral) -> str:
    kind = integral.integral_type()
    whole, part = PLACES.get(kind, (kind, kind))
    ids = integral.subdomain_id()
    if ids == "everywhere":
        return whole
    return f"{part} {', '.join(map(str, ids)) if isinstance(ids, tuple) else ids}"
