"""The scalars from which terms are made, for a vector n and for the tensor N = n x n."""

from abc import ABC, abstractmethod
from itertools import combinations

import ufl
from ufl import as_matrix, as_vector, cross, dot, grad, inner
from ufl.core.expr import Expr


class Invariants(ABC):
    """What the energy can know of a director, whether or not that has a sign.

    Attributes
    ----------
    dimension
        The number of components of n.
    length_squared
        |n|^2.
    gradient_squared
        |grad n|^2.
    dx
        A measure that is accurate enough for the elastic energies.
    """

    dimension: int
    length_squared: Expr
    gradient_squared: Expr
    dx: ufl.Measure

    @abstractmethod
    def along(self, direction: Expr) -> Expr:
        """Return (n . e)^2, for a vector e, or n . M n for a matrix M."""

    @abstractmethod
    def distortions(self) -> tuple[Expr, Expr, Expr]:
        """Return the splay (div n)^2, the twist n . curl n, and the bend |n x curl n|^2."""

    @abstractmethod
    def saddle_splay(self) -> Expr:
        """Return tr((grad n)^2) - (div n)^2, which is -div(n div n + n x curl n)."""

    @abstractmethod
    def polarisations(self) -> tuple[Expr, Expr]:
        """Return the vectors of splay and bend, n div n and (n . grad) n."""


class _OfVector(Invariants):
    def __init__(self, n: Expr) -> None:
        self._n = n
        self.dimension = len(n) if n.ufl_shape else 1
        self.length_squared = inner(n, n)
        self.gradient_squared = inner(grad(n), grad(n))
        self.dx = ufl.dx

    def along(self, direction: Expr) -> Expr:
        n = self._n
        return dot(n, direction) ** 2 if len(direction.ufl_shape) == 1 else dot(n, dot(direction, n))

    def distortions(self) -> tuple[Expr, Expr, Expr]:
        n = as_vector([self._n[i] if i < self.dimension else 0 for i in range(3)])
        d = as_matrix([[_partial(n[i], j) for j in range(3)] for i in range(3)])
        curl = as_vector([d[2, 1] - d[1, 2], d[0, 2] - d[2, 0], d[1, 0] - d[0, 1]])
        return ufl.tr(d) ** 2, dot(n, curl), inner(cross(n, curl), cross(n, curl))

    def saddle_splay(self) -> Expr:
        return _null_lagrangian([self._n[i] for i in range(self.dimension)])

    def polarisations(self) -> tuple[Expr, Expr]:
        n = self._n
        axes = range(self.dimension)
        d = as_matrix([[_partial(n[i], j) for j in axes] for i in axes])
        return n * ufl.tr(d), d * n


class _OfTensor(Invariants):
    """With d = div N, splay is d . M d and bend d . (I - M) d, where M = N^2 / tr N^2 in the middle of each cell.

    Between two directors, N is a mixture of both. That would count some splay as bend and lose twist, by errors of
    order h^2 with large constants. M is a pure director up to h^4. Neither square is negative, since 0 <= M <= I.
    """

    def __init__(self, tensor: Expr) -> None:
        self._tensor = tensor
        self.dimension = tensor.ufl_shape[0]
        self.length_squared = ufl.as_ufl(1)
        self.gradient_squared = inner(grad(tensor), grad(tensor)) / 2
        self.dx = ufl.dx(degree=1)
        self._pure = tensor * tensor / inner(tensor, tensor)
        axes = range(self.dimension)
        self._divergence = as_vector([sum(_partial(tensor[i, j], j) for j in axes) for i in axes])

    def along(self, direction: Expr) -> Expr:
        tensor = self._tensor
        return dot(direction, dot(tensor, direction)) if len(direction.ufl_shape) == 1 else inner(direction, tensor)

    def distortions(self) -> tuple[Expr, Expr, Expr]:
        tensor = self._tensor
        pure = self._pure
        d = self._divergence
        cyclic = [(0, 1, 2), (1, 2, 0), (2, 0, 1)] if self.dimension == 3 else []
        twist = sum(
            pure[i, m] * (_partial(tensor[k, m], j) - _partial(tensor[j, m], k)) for i, j, k in cyclic for m in range(3)
        )
        splay = dot(d, pure * d)
        return splay, twist, inner(d, d) - splay

    def saddle_splay(self) -> Expr:
        # Without M, so that it integrates to a term on the boundary for a P1 field too.
        axes = range(self.dimension)
        return sum(_null_lagrangian([self._tensor[i, j] for j in axes]) for i in axes)

    def polarisations(self) -> tuple[Expr, Expr]:
        splay = self._pure * self._divergence
        return splay, self._divergence - splay


def invariants(n: Expr) -> Invariants:
    """Return the quantities from which a term can be written once, for a director with a sign and for a line field.

    The built-in terms are written with these.

    Parameters
    ----------
    n
        A term's second argument: the vector n, or for a line field the tensor N = n x n.

    Returns
    -------
    Invariants
        An object with `length_squared` for |n|^2, `gradient_squared` for |grad n|^2, and `along(e)` for (n . e)^2.
        Its `distortions()` are (div n)^2, n . curl n and |n x curl n|^2, its `saddle_splay()` is
        tr((grad n)^2) - (div n)^2, and its `polarisations()` are n div n and (n . grad) n. It also has the `dimension`
        of n, and a measure `dx` that suits those last three.

    Examples
    --------
    >>> def easy_plane(s, n):
    ...     return s**2 * invariants(n).along(Constant((0, 0, 1))) * dx
    """
    if isinstance(n, ufl.classes.Variable) and isinstance(n.expression(), ufl.classes.Outer):
        # An oriented line field, whose n x n has been made from a vector.
        return _OfVector(n.expression().ufl_operands[0])
    return _OfTensor(n) if len(n.ufl_shape) == 2 else _OfVector(n)


def _null_lagrangian(v: list[Expr]) -> Expr:
    """Return tr((grad v)^2) - (div v)^2, which is a divergence."""
    pairs = combinations(range(len(v)), 2)
    return 2 * sum(_partial(v[i], j) * _partial(v[j], i) - _partial(v[i], i) * _partial(v[j], j) for i, j in pairs)


def _partial(entry: Expr, axis: int) -> Expr:
    """Differentiate along an axis of space, which a 1D or 2D mesh may lack."""
    if isinstance(entry, ufl.classes.Zero):
        return ufl.as_ufl(0)
    gradient = grad(entry)
    return gradient[axis] if axis < len(gradient) else ufl.as_ufl(0)
