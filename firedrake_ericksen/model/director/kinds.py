"""The kinds of director, each a map from the unknowns at the vertices to the P1 field that the forms see.

The solvers know the kinds through this interface alone. Arrays have one row for each vertex.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
import ufl
from ufl.core.expr import Expr

from ...numerics.arrays import Array, dots, lengths, normalised
from ...numerics.rows import Bilinear

SIGNED = "signed"
ORIENTED = "oriented"
TENSOR = "tensor"


class DirectorKind(ABC):
    """A map n -> f(n) from unit directors into a sphere, which keeps lengths: |grad f(n)| = |grad n|.

    f is linear or quadratic, so its second derivative is a constant and its third is zero.

    Attributes
    ----------
    name
        What a `State` and a saved run call this kind.
    has_signs
        Whether the forms see the signs of n. If not, the field is the tensor N = n x n.
    dimension, components
        The number of entries of n, and of f(n).
    radius
        |f(n)|.
    symmetry
        The angle through which n must turn to be the same state again.
    """

    name: str
    has_signs: bool
    components: int
    radius: float
    symmetry: float

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    @abstractmethod
    def expression(self, entries: Sequence[Expr]) -> Expr:
        """Return what a term takes as its second argument, from the entries of the field."""

    @abstractmethod
    def embed(self, n: Array) -> Array:
        """Return f(n)."""

    @abstractmethod
    def nearest(self, field: Array) -> tuple[Array, Array]:
        """Return the order, which is 1 at f(n) and 0 where no director is preferred, and the nearest unit director."""

    @abstractmethod
    def push(self, n: Array, variation: Array) -> Array:
        """Return f'(n) v."""

    @abstractmethod
    def pull(self, n: Array, derivative: Array) -> Array:
        """Return f'(n)^T g, which is the derivative with respect to n if g is that with respect to the field."""

    @abstractmethod
    def push_twice(self, first: Array, second: Array) -> Array:
        """Return f''(v, w)."""

    @abstractmethod
    def pull_twice(self, variation: Array, derivative: Array) -> Array:
        """Return f''(v, .)^T g."""

    @abstractmethod
    def aligned(self, n: Array, reference: Array) -> Array:
        """Return the vectors that stand for the same states as n and are closest to the reference."""

    @abstractmethod
    def stiffness(self, n: Array, derivative: Array, hessians: Array) -> Array:
        """Return matrices B such that a local energy with these derivatives in the field is like n . B n / 2."""

    def cosines(self, first: Array, second: Array) -> Array:
        """Return the cosine of the least angle that turns one state into the other."""
        return dots(self.aligned(first, second), second)


class SignedDirector(DirectorKind):
    """The paper's director, with f(n) = n."""

    name = SIGNED
    has_signs = True
    radius = 1.0
    symmetry = 2 * np.pi

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.components = dimension

    def expression(self, entries: Sequence[Expr]) -> Expr:
        """Return the vector n."""
        return ufl.as_vector(list(entries))

    def embed(self, n: Array) -> Array:
        """Return n."""
        return n

    def nearest(self, field: Array) -> tuple[Array, Array]:
        """Return the length and the direction."""
        return lengths(field), normalised(field)

    def push(self, n: Array, variation: Array) -> Array:
        """Return v."""
        return variation

    def pull(self, n: Array, derivative: Array) -> Array:
        """Return g."""
        return derivative

    def push_twice(self, first: Array, second: Array) -> Array:
        """Return zero."""
        return np.zeros_like(first)

    def pull_twice(self, variation: Array, derivative: Array) -> Array:
        """Return zero."""
        return np.zeros_like(variation)

    def aligned(self, n: Array, reference: Array) -> Array:
        """Return n, since -n is another state."""
        return n

    def stiffness(self, n: Array, derivative: Array, hessians: Array) -> Array:
        """Return the Hessians."""
        return hessians


class OrientedLineField(SignedDirector):
    """A line field without defect lines, which has been given signs so that f(n) = n serves it too."""

    name = ORIENTED

    def expression(self, entries: Sequence[Expr]) -> Expr:
        """Return n x n, as a line field's terms expect. It is a UFL variable, in which `invariants` finds n again."""
        n = super().expression(entries)
        return ufl.variable(ufl.outer(n, n))


class TensorLineField(DirectorKind):
    """The director without sign, with f(n)_k = n . B_k n / sqrt(2).

    Attributes
    ----------
    basis
        The orthonormal basis B_k of the symmetric matrices without trace. For a unit director
        n x n = I / d + sqrt(2) sum_k f(n)_k B_k.
    """

    name = TENSOR
    has_signs = False
    symmetry = np.pi

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        diagonals = [[1.0, -1]] if dimension == 2 else [[1.0, -1, 0], [-1.0, -1, 2]]
        matrices = [np.diag(entries) for entries in diagonals]
        matrices += [np.outer(a, b) + np.outer(b, a) for a, b in combinations(np.eye(dimension), 2)]
        self.basis = np.array([matrix / np.linalg.norm(matrix) for matrix in matrices])
        self.components = len(matrices)
        self.radius = ((1 - 1 / dimension) / 2) ** 0.5
        self._flat = np.sqrt(2) * self.basis.reshape(self.components, -1)
        self._push = Bilinear(np.sqrt(2) * self.basis.transpose(1, 2, 0))
        self._pull = Bilinear(np.sqrt(2) * self.basis.transpose(1, 0, 2))

    def expression(self, entries: Sequence[Expr]) -> Expr:
        """Return the tensor N."""
        d = self.dimension
        traceless = [sum(float(c) * f for c, f in zip(column, entries, strict=True) if c) for column in self._flat.T]
        return ufl.as_matrix([[traceless[i * d + j] + (i == j) / d for j in range(d)] for i in range(d)])

    def embed(self, n: Array) -> Array:
        """Return the coordinates of (n x n - I / d) / sqrt(2)."""
        return self.push(n, n) / 2

    def nearest(self, field: Array) -> tuple[Array, Array]:
        """Return the gap between the two largest eigenvalues, and the leading eigenvector."""
        values, vectors = np.linalg.eigh(self._matrices(field))
        return values[:, -1] - values[:, -2], vectors[:, :, -1].copy()

    def push(self, n: Array, variation: Array) -> Array:
        """Return the coordinates of (n x v + v x n) / sqrt(2)."""
        return self._push(n, variation)

    def pull(self, n: Array, derivative: Array) -> Array:
        """Return 2 G n, where G is the derivative with respect to N."""
        return self._pull(n, derivative)

    def push_twice(self, first: Array, second: Array) -> Array:
        """Return the same as `push`, since f is quadratic."""
        return self._push(first, second)

    def pull_twice(self, variation: Array, derivative: Array) -> Array:
        """Return the same as `pull`, since f is quadratic."""
        return self._pull(variation, derivative)

    def aligned(self, n: Array, reference: Array) -> Array:
        """Return n or -n."""
        return np.where(dots(n, reference)[..., None] < 0, -n, n)

    def stiffness(self, n: Array, derivative: Array, hessians: Array) -> Array:
        """Return 2 G, plus the Hessians on the tangent planes."""
        lifts = np.stack([self.push(n, axis - (n @ axis)[:, None] * n) for axis in np.eye(self.dimension)], axis=1)
        return self._matrices(derivative) + lifts @ hessians @ lifts.transpose(0, 2, 1)

    def _matrices(self, field: Array) -> Array:
        return (field @ self._flat).reshape(len(field), self.dimension, self.dimension)


KINDS = {kind.name: kind for kind in (SignedDirector, OrientedLineField, TensorLineField)}


@cache
def kind_named(name: str, dimension: int) -> DirectorKind:
    """Return a kind of director with so many components."""
    if name not in KINDS:
        raise ValueError(f"the kind of director must be one of {tuple(KINDS)}, not {name!r}")
    return KINDS[name](dimension)


def director_kind(dimension: int, line_field: bool) -> DirectorKind:
    """Return the kind that can stand for every state of a director with a sign, or of a line field."""
    return kind_named(TENSOR if line_field else SIGNED, dimension)
