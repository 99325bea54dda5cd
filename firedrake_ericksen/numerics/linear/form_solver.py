"""A solve that knows its form, as Firedrake's multigrid, matrix types and Python preconditioners need."""

from collections import ChainMap
from collections.abc import Iterator, MutableMapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import firedrake as fd
import ufl
from firedrake import dmhooks
from firedrake.solving_utils import _SNESContext

from .linear_solver import KrylovSolver, naming_the_solve
from .options import MATRIX_TYPES, multigrid_options, options_cut_off_from_the_form, require_levels, with_command_line
from .presets import Parameters


class FormSolver(KrylovSolver):
    """A KSP for a bilinear form, within the context that Firedrake gives to its own solvers.

    `LinearVariationalSolver` has the same context, but would assemble a residual and set the preconditioner up in
    every step.

    Parameters
    ----------
    bcs
        Homogeneous conditions. The right sides must be zero there.
    appctx
        What a Python preconditioner gets from `get_appctx`.
    """

    def __init__(
        self,
        form: ufl.Form,
        bcs: Sequence[fd.DirichletBC],
        parameters: Parameters,
        prefix: str,
        appctx: MutableMapping[str, Any],
    ) -> None:
        space = form.arguments()[0].function_space()
        options = with_command_line(parameters, prefix)
        _check_the_options(options, space, prefix)
        self._context = _firedrakes_context(form, bcs, options, prefix, appctx)
        super().__init__(self._context._jac.petscmat, parameters, prefix, self._context._pjac.petscmat)
        self.ksp.setDM(space.dm)
        self.ksp.setDMActive(fd.PETSc.KSP.DMActive.ALL, False)
        # Multigrid finds its transfer operators through the space of each coefficient. The solution's comes last.
        others = {each.function_space().dm.handle: each.function_space().dm for each in (*form.coefficients(), *bcs)}
        self._dms = [*(dm for dm in others.values() if dm != space.dm), space.dm]

    def assemble(self) -> None:
        """Take the present values of the form's coefficients. Call this before the first solve too."""
        context = self._context
        context._assemble_jac(context._jac)
        if context.Jp is not None:
            context._assemble_pjac(context._pjac)

    def configure(self) -> "FormSolver":
        """Read the options."""
        with naming_the_solve(self.prefix), dmhooks.add_hooks(self._dms[-1], self, appctx=self._context, save=False):
            self._options.set_from_options(self.ksp)
        return self

    def _surroundings(self) -> AbstractContextManager[object]:
        # A kept factorisation asks for nothing, but nested preconditioners may set themselves up in any solve.
        keeps_a_factorisation = not self.needs_setup and self.ksp.getPC().getType() == "lu"
        return nullcontext() if keeps_a_factorisation else self._with_context()

    @contextmanager
    def _with_context(self) -> Iterator[None]:
        with self._options.inserted_options(), ExitStack() as stack:
            for hooks in [dmhooks.add_hooks(dm, self, appctx=self._context) for dm in self._dms]:
                stack.enter_context(hooks)
            yield


def _check_the_options(options: Parameters, space: fd.FunctionSpace, prefix: str) -> None:
    refused = options_cut_off_from_the_form(options)
    if refused:
        raise ValueError(
            f"the solve -{prefix}* cannot take {', '.join(refused)}: that needs the form, and the preconditioner "
            "around it hands on only a matrix"
        )
    for option in multigrid_options(options):
        require_levels(space.mesh().unique(), options, option, prefix)


def _firedrakes_context(
    form: ufl.Form, bcs: Sequence[fd.DirichletBC], options: Parameters, prefix: str, appctx: MutableMapping[str, Any]
) -> _SNESContext:
    test = form.arguments()[0]
    # The context wants a residual, which is never assembled. This one costs UFL next to nothing.
    unknown = fd.Function(test.function_space())
    residual = fd.inner(unknown, test) * fd.dx
    problem = fd.NonlinearVariationalProblem(residual, unknown, bcs, J=form, is_linear=True)
    # Or Firedrake would leave these two in the user's dictionary, which outlives the solve.
    appctx = ChainMap(appctx, {"state": unknown, "form_compiler_parameters": None})
    types = {"mat_type": "aij", "pmat_type": None} | {key: options[key] for key in MATRIX_TYPES if key in options}
    return _SNESContext(problem, **types, appctx=appctx, options_prefix=prefix)
