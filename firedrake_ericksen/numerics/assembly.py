"""Forms that are assembled many times, with the set-up paid once.

`FiredrakeAssembler` is Firedrake's alone. The others offer each integral to the accelerator's kernels, and leave to
Firedrake what those refuse, or everything if the accelerator is off. Both use the rules of `quadrature`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from . import accelerator
from .accelerated.graph import UnsupportedError
from .accelerated.loops import Loop
from .accelerated.sparsity import ScalarMatrix, SymmetricBlocks, add_ghosts_to_owners, entry_positions
from .arrays import Array
from .matrices import block_diagonal, multiply
from .quadrature import names_its_rule, with_named_rule

WITHOUT_OPTIMISATIONS = {"mode": "vanilla"}
"""With terms such as Frank's, TSFC's optimisations of a Hessian take longer than the assembly that they speed up."""

SWITCHED_OFF = f"the accelerator is off (-{accelerator.SWITCH} false)"
WITH_THE_OTHERS = "a matrix is assembled in one piece, and another of its integrals has no kernel"


class FiredrakeAssembler:
    """A form whose coefficients change between assemblies. Each assembly overwrites the last."""

    def __init__(self, form: ufl.Form, **options: object) -> None:
        self._assembler = get_assembler(form, **options)
        self._tensor: Any = None

    @classmethod
    def unless_zero(cls, form: ufl.Form, **options: object) -> "FiredrakeAssembler | None":
        """Return None for a derivative that vanishes identically, which Firedrake cannot assemble."""
        expanded = expand_derivatives(form)
        return None if expanded.empty() else cls(expanded, **options)

    def _assemble(self) -> fd.Cofunction | fd.Matrix:
        self._tensor = self._assembler.assemble(tensor=self._tensor)
        return self._tensor

    def number(self) -> float:
        """Assemble a functional."""
        return float(self._assembler.assemble())

    def vector(self) -> Array:
        """Assemble a linear form, and return a copy of its rows for the owned vertices."""
        return self._assemble().dat.data_ro.copy()

    def allocated_matrix(self) -> PETSc.Mat:
        """Return the matrix that `matrix` fills, without assembling it."""
        if self._tensor is None:
            self._tensor = self._assembler.allocate()
        return self._tensor.petscmat

    def matrix(self) -> PETSc.Mat:
        """Assemble a bilinear form."""
        return self._assemble().petscmat


def second_derivative(energy: ufl.Form, field: fd.Function) -> ufl.Form:
    """Return the bilinear form of the energy's second derivative in one field."""
    return fd.derivative(fd.derivative(energy, field), field)


class _Integral(NamedTuple):
    """An integral, with the name of its form and its position there."""

    name: str
    position: int
    integral: ufl.Integral

    @property
    def domain(self) -> tuple:
        """What the integrals of one loop must have in common."""
        integral = self.integral
        other_meshes = tuple(integral.extra_domain_integral_type_map())
        return integral.ufl_domain(), integral.integral_type(), integral.subdomain_id(), other_meshes


class _Shares(NamedTuple):
    """The loops, each with the names of the forms that it adds to, and the integrals that are left to Firedrake."""

    loops: list[tuple[list[str], Loop]]
    left: list[_Integral]


class _Dispatcher:
    """Shares the integrals of some forms out, under the options that held when it was made.

    Parameters
    ----------
    bases
        As for a `Loop`.
    """

    def __init__(self, forms: Mapping[str, ufl.Form], bases: fd.Function | None = None) -> None:
        self._forms = forms
        self._bases = bases
        self._is_on = accelerator.is_on()
        self._is_viewed = accelerator.is_viewed()

    def share_out(self, *, in_one_piece: bool = False) -> _Shares:
        """Give the integrals on each domain one loop or, failing that, one each.

        Forms that are assembled `in_one_piece` go to Firedrake as a whole if any integral does.
        """
        integrals = [
            _Integral(name, position, integral)
            for name, form in self._forms.items()
            for position, integral in enumerate(form.integrals())
        ]
        if self._is_on:
            loops, reasons = self._offer(integrals)
        else:
            loops = []
            reasons = {(each.name, each.position): SWITCHED_OFF for each in integrals}
        if in_one_piece and reasons:
            loops = []
            reasons = {(each.name, each.position): WITH_THE_OTHERS for each in integrals} | reasons
        if self._is_viewed:
            for name, form in self._forms.items():
                positions = range(len(form.integrals()))
                accelerator.view(name, form, [reasons.get((name, position)) for position in positions])
        return _Shares(loops, [each for each in integrals if (each.name, each.position) in reasons])

    def _offer(self, integrals: list[_Integral]) -> tuple[list[tuple[list[str], Loop]], dict[tuple[str, int], str]]:
        """Return the loops, and by name and position the reason for each integral that has none."""
        loops = []
        reasons = {}
        pending = list(_grouped(integrals, lambda each: each.domain).values())
        while pending:
            group = pending.pop(0)
            by_name = _grouped(group, lambda each: each.name)
            forms = [ufl.Form([each.integral for each in some]) for some in by_name.values()]
            try:
                loops.append((list(by_name), Loop(forms, self._bases)))
            except UnsupportedError as refusal:
                if len(group) > 1:
                    pending += [[each] for each in group]
                else:
                    reasons[group[0].name, group[0].position] = str(refusal)
        return loops, reasons


def _grouped(integrals: Iterable[_Integral], key: Callable[[_Integral], Any]) -> dict[Any, list[_Integral]]:
    groups = defaultdict(list)
    for each in integrals:
        groups[key(each)].append(each)
    return groups


def _form_for_firedrake(integrals: Iterable[_Integral]) -> ufl.Form:
    return ufl.Form([with_named_rule(each.integral) for each in integrals])


class FunctionalAssembler:
    """Functionals by name. Those on the same domain share one loop."""

    def __init__(self, forms: Mapping[str, ufl.Form]) -> None:
        self._forms = forms
        self._dispatcher = _Dispatcher(forms)

    @PETSc.Log.EventDecorator("EricksenEnergy")
    def __call__(self) -> dict[str, float]:
        """Return the value of each, for the data as they are now."""
        totals = dict(zip(self._forms, self._sums_of_the_loops().tolist(), strict=True))
        for name, assembler in self._by_firedrake:
            totals[name] += assembler.number()
        return totals

    def _sums_of_the_loops(self) -> Array:
        totals = np.zeros(len(self._forms))
        if not self._loops:
            return totals
        for places, loop in self._loops:
            values = np.zeros(len(places))
            loop.add_to(values)
            totals[places] += values
        first_form = next(iter(self._forms.values()))
        return first_form.ufl_domains()[0].comm.allreduce(totals)

    @cached_property
    def _shares(self) -> _Shares:
        return self._dispatcher.share_out()

    @cached_property
    def _loops(self) -> list[tuple[list[int], Loop]]:
        """Each with the places of its results among the forms."""
        order = list(self._forms)
        return [(list(map(order.index, names)), loop) for names, loop in self._shares.loops]

    @cached_property
    def _by_firedrake(self) -> list[tuple[str, FiredrakeAssembler]]:
        groups = _grouped(self._shares.left, lambda each: (each.name, each.domain))
        return [(name, FiredrakeAssembler(_form_for_firedrake(group))) for (name, _), group in groups.items()]


class VectorAssembler:
    """A linear form on a P1 space.

    Parameters
    ----------
    name
        What -ericksen_accelerator_view calls the form.
    """

    def __init__(self, form: ufl.Form, *, name: str = "a linear form") -> None:
        self.name = name
        self._dispatcher = _Dispatcher({name: form})
        self._rows = fd.Function(form.arguments()[0].function_space())

    def __call__(self) -> Array:
        """Return the rows of the owned vertices, for the data as they are now."""
        total = self._sum_of_the_loops()
        for assembler in self._by_firedrake:
            total += assembler.vector()
        return total

    def _sum_of_the_loops(self) -> Array:
        if not self._shares.loops:
            return np.zeros_like(self._rows.dat.data_ro)
        rows = self._rows.dat.data_wo_with_halos
        rows[...] = 0
        for _, loop in self._shares.loops:
            loop.add_to(rows, loop.argument_nodes)
        return add_ghosts_to_owners(self._rows)

    @cached_property
    def _shares(self) -> _Shares:
        return self._dispatcher.share_out()

    @cached_property
    def _by_firedrake(self) -> list[FiredrakeAssembler]:
        integrals = [with_named_rule(each.integral) for each in self._shares.left]
        # Where Firedrake must guess a rule, it sees the integral alone.
        groups = [[each] for each in integrals if not names_its_rule(each)]
        groups.append([each for each in integrals if names_its_rule(each)])
        assemblers = [FiredrakeAssembler.unless_zero(ufl.Form(group)) for group in groups if group]
        return [each for each in assemblers if each is not None]


class MatrixAssembler:
    """A bilinear form on a scalar P1 space. An assembly may overwrite the last.

    Parameters
    ----------
    name
        What -ericksen_accelerator_view calls the form.
    """

    def __init__(self, form: ufl.Form, *, name: str = "a bilinear form") -> None:
        self.name = name
        self._mesh = form.arguments()[0].function_space().mesh()
        self._dispatcher = _Dispatcher({name: form})

    def __call__(self) -> PETSc.Mat:
        """Return the matrix for the data as they are now."""
        if self._shares.left:
            return self._by_firedrake.matrix()
        values = np.zeros(self._matrix.entry_count)
        for loop, positions in self._loops:
            loop.add_to(values, positions)
        return self._matrix.with_values(values)

    @cached_property
    def _shares(self) -> _Shares:
        return self._dispatcher.share_out(in_one_piece=True)

    @cached_property
    def _matrix(self) -> ScalarMatrix:
        return ScalarMatrix(self._mesh)

    @cached_property
    def _loops(self) -> list[tuple[Loop, np.ndarray]]:
        return [(loop, entry_positions(self._mesh, loop.argument_nodes)) for _, loop in self._shares.loops]

    @cached_property
    def _by_firedrake(self) -> FiredrakeAssembler:
        return FiredrakeAssembler(_form_for_firedrake(self._shares.left), mat_type="aij")


class ProjectedAssembler:
    """T^T A T + D, for a symmetric form A on a P1 space of vectors, and block diagonal T and D.

    The kernels do not assemble A itself, which is several times as large.

    Parameters
    ----------
    unknowns
        The number of columns of T at each vertex.
    name
        What -ericksen_accelerator_view calls the form.
    """

    def __init__(self, form: ufl.Form, unknowns: int, *, name: str = "a bilinear form") -> None:
        self.name = name
        space = form.arguments()[0].function_space()
        self._mesh = space.mesh()
        self._bases = fd.Function(fd.TensorFunctionSpace(self._mesh, "CG", 1, shape=(space.value_size, unknowns)))
        self._shares = _Dispatcher({name: form}, bases=self._bases).share_out(in_one_piece=True)

    def __call__(self, bases: Array, diagonal: Array) -> Callable[[Array], Array]:
        """Assemble, given the blocks of T and the symmetric ones of D, and return the product with an array."""
        if self._shares.left:
            whole = self._by_firedrake.matrix()
            matrix = whole.ptap(block_diagonal(bases, whole.comm))
            matrix.axpy(1.0, block_diagonal(diagonal, whole.comm))
            return partial(multiply, matrix)
        self._bases.dat.data_wo[...] = bases
        product = SymmetricBlocks(self._mesh, diagonal)
        for _, loop in self._shares.loops:
            loop.add_to(product.blocks, entry_positions(self._mesh, loop.argument_nodes), product.slots)
        return product

    @cached_property
    def _by_firedrake(self) -> FiredrakeAssembler:
        form = _form_for_firedrake(self._shares.left)
        return FiredrakeAssembler(form, mat_type="aij", form_compiler_parameters=WITHOUT_OPTIMISATIONS)
