"""Forms that are assembled many times, with Firedrake's set-up paid once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from .accelerated.graph import UnsupportedError
from .accelerated.loops import Loop, Variant
from .accelerated.sparsity import Pattern, SymmetricBlocks, add_ghosts_to_owners
from .arrays import Array
from .matrices import block_diagonal, multiply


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


Parts: TypeAlias = list[tuple[int, ufl.Form]]
"""Forms, each with the position of its result."""

SLOW_OPTIMISATIONS = {"mode": "vanilla"}
"""With terms such as Frank's, TSFC's optimisations of a Hessian take longer than the assembly that they speed up."""


def _by_domain(form: ufl.Form) -> dict[tuple, ufl.Form]:
    integrals = defaultdict(list)
    for each in form.integrals():
        others = tuple(each.extra_domain_integral_type_map())
        integrals[each.ufl_domain(), each.integral_type(), each.subdomain_id(), others].append(each)
    return {domain: ufl.Form(some) for domain, some in integrals.items()}


def _loop(forms: list[ufl.Form], variant: Variant) -> Loop | None:
    try:
        return Loop(forms, variant)
    except (UnsupportedError, RecursionError):
        return None


def _shared_out(groups: Iterable[Parts], variant: Variant, *, summed: bool) -> tuple[list[tuple[Parts, Loop]], Parts]:
    """Give each group of forms on one domain a loop or, failing that, each of its forms. Also return the rest."""
    loops, others, pending = [], [], list(groups)
    for group in pending:
        forms = [form for _, form in group]
        if loop := _loop([sum(forms)] if summed else forms, variant):
            loops.append((group, loop))
        elif len(group) > 1:
            pending += [[each] for each in group]
        else:
            others += group
    return loops, others


class FunctionalAssembler:
    """Functionals by name. Those on the same domain share one loop."""

    def __init__(self, forms: Mapping[str, ufl.Form]) -> None:
        self._forms = forms

    @PETSc.Log.EventDecorator("EricksenEnergy")
    def __call__(self) -> dict[str, float]:
        """Return the value of each, for the data as they are now."""
        (loops, others), names = self._assemblers, list(self._forms)
        totals = np.zeros(len(names))
        for positions, loop in loops:
            loop.add_to(values := np.zeros(len(positions)))
            totals[positions] += values
        if loops:
            totals = self._forms[names[0]].ufl_domains()[0].comm.allreduce(totals)
        for position, form in others:
            totals[position] += form.number()
        return dict(zip(names, totals.tolist(), strict=True))

    @cached_property
    def _assemblers(self) -> tuple[list[tuple[list[int], Loop]], list[tuple[int, FiredrakeAssembler]]]:
        groups: dict[tuple, Parts] = defaultdict(list)
        for position, form in enumerate(self._forms.values()):
            for domain, part in _by_domain(form).items():
                groups[domain].append((position, part))
        loops, others = _shared_out(groups.values(), Variant(), summed=False)
        placed = [([position for position, _ in group], loop) for group, loop in loops]
        return placed, [(position, FiredrakeAssembler(form)) for position, form in others]


class VectorAssembler:
    """A linear form on a P1 space. `degree` is that of the quadrature, for integrals that name none."""

    def __init__(self, form: ufl.Form, degree: int | None = None, *, name: str = "a linear form") -> None:
        self.name = name
        self._form, self._variant = form, Variant(degree)
        self._rows = fd.Function(form.arguments()[0].function_space())

    def __call__(self) -> Array:
        """Return the rows of the owned vertices, for the data as they are now."""
        loops, others = self._assemblers
        rows = self._rows.dat.data_wo_with_halos
        rows[...] = 0
        for loop in loops:
            loop.add_to(rows, *loop.argument_nodes)
        return sum((form.vector() for form in others), add_ghosts_to_owners(self._rows))

    @cached_property
    def _assemblers(self) -> tuple[list[Loop], list[FiredrakeAssembler]]:
        groups = ([(0, ufl.Form([each])) for each in form.integrals()] for form in _by_domain(self._form).values())
        loops, others = _shared_out(groups, self._variant, summed=True)
        parameters = {} if self._variant.degree is None else {"quadrature_degree": self._variant.degree}
        repeated = [FiredrakeAssembler.unless_zero(form, form_compiler_parameters=parameters) for _, form in others]
        return [loop for _, loop in loops], [form for form in repeated if form]


class MatrixAssembler:
    """A bilinear form on a scalar P1 space. An assembly may overwrite the last."""

    def __init__(self, form: ufl.Form, *, name: str = "a bilinear form") -> None:
        self.name = name
        self._form, self._allocated = form, None

    def __call__(self) -> PETSc.Mat:
        """Return the matrix for the data as they are now."""
        if self._loops is None:
            return self._by_firedrake.matrix()
        values = np.zeros(len(self._pattern.columns))
        for loop, positions in self._loops:
            loop.add_to(values, positions)
        matrix = self._pattern.matrix(values, self._allocated)
        self._allocated = matrix if matrix.comm.size > 1 else None
        return matrix

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of(self._form.arguments()[0].function_space().mesh())

    @cached_property
    def _loops(self) -> list[tuple[Loop, np.ndarray]] | None:
        loops = _all_loops(self._form, Variant())
        return None if loops is None else [(each, self._pattern.positions(*each.argument_nodes)) for each in loops]

    @cached_property
    def _by_firedrake(self) -> FiredrakeAssembler:
        return FiredrakeAssembler(self._form)


class ProjectedAssembler:
    """T^T A T + D, for a symmetric form A on a P1 space of vectors, and block diagonal T and D.

    A itself, which is several times as large, is not assembled.

    Parameters
    ----------
    unknowns
        The number of columns of T at each vertex.
    """

    def __init__(self, form: ufl.Form, unknowns: int, *, name: str = "a bilinear form") -> None:
        self.name = name
        space = form.arguments()[0].function_space()
        self._form, self._mesh, self._block = form, space.mesh(), unknowns
        self._bases = fd.Function(fd.TensorFunctionSpace(self._mesh, "CG", 1, shape=(space.value_size, unknowns)))
        self._loops = _all_loops(form, Variant(bases=self._bases))

    def __call__(self, bases: Array, diagonal: Array) -> Callable[[Array], Array]:
        """Assemble, given the blocks of T and the symmetric ones of D, and return the product with an array."""
        if self._loops is None:
            whole = self._by_firedrake.matrix()
            matrix = whole.ptap(block_diagonal(bases, whole.comm))
            matrix.axpy(1.0, block_diagonal(diagonal, whole.comm))
            return partial(multiply, matrix)
        self._bases.dat.data_wo[...] = bases
        pattern, space = Pattern.of(self._mesh), fd.VectorFunctionSpace(self._mesh, "CG", 1, dim=self._block)
        product = SymmetricBlocks(pattern, space, diagonal)
        for loop in self._loops:
            loop.add_to(product.blocks, pattern.positions(*loop.argument_nodes), product.slots)
        return product

    @cached_property
    def _by_firedrake(self) -> FiredrakeAssembler:
        return FiredrakeAssembler(self._form, mat_type="aij", form_compiler_parameters=SLOW_OPTIMISATIONS)


def _all_loops(form: ufl.Form, variant: Variant) -> list[Loop] | None:
    loops = [_loop([each], variant) for each in _by_domain(form).values()]
    return [loop for loop in loops if loop] if all(loops) else None
