"""Strong anchoring: given values of s and n on parts of the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.names.boundaries import Where, boundary_vertices
from ..geometry.walls.normals import agreeing_signs, vertex_normals
from ..numerics.arrays import Array, Mask, lengths, normalised, padded
from ..numerics.vertices import Vertices
from ..support.checks import Scalar, Vector, as_expression
from ..support.conventions import NORMAL_DIRECTIONS, ORDERED
from ..support.warnings import warn
from .director.given import director_values
from .director.kinds import DirectorKind


class StrongAnchoring:
    """Fixes s and n on a boundary.

    Parameters
    ----------
    where
        What `DirichletBC` takes, a boundary's name, or a list of names and ids.
    s
        The degree of orientation, in (0, 1). By default it is that of the bulk, 0.75.
    n
        The director, which is normalised at the vertices. Only its values on `where` matter. A line field from
        another mesh is interpolated as n x n. It may also be the surface's normal: "inward" (into the liquid crystal,
        so out of a particle), "outward", or "normal", which chooses the sign on each surface so that facing plates
        agree.

    Raises
    ------
    TypeError
        If there is no director.
    ValueError
        If the director is a word other than those three. Its values are checked when a problem is made.
    """

    def __init__(self, where: Where, s: Scalar = ORDERED, n: Vector | str | None = None) -> None:
        if n is None:
            raise TypeError("StrongAnchoring needs a director, as in StrongAnchoring(where, n=(1, 0, 0))")
        if isinstance(n, str) and n not in NORMAL_DIRECTIONS:
            hint = ". For any direction within the wall, use PlanarAnchoring" if n in ("planar", "tangential") else ""
            raise ValueError(f"the anchored director must be a vector or one of {NORMAL_DIRECTIONS}, not {n!r}{hint}")
        self.where = where
        self.s = as_expression(s, "the anchored s")
        self.n = n if isinstance(n, str) else as_expression(n, "the anchored director")


@dataclass(frozen=True)
class AnchoredValues:
    """All strong anchoring at the vertices.

    Attributes
    ----------
    source
        The position in the list of the anchoring that holds each vertex, or -1.
    s, n
        The values, which are zero at free vertices.
    given_length
        The length of the director before it was normalised.
    kind
        The kind of director, which for a line field is the tensor: its anchoring has no signs.
    """

    source: np.ndarray
    s: Array
    n: Array
    given_length: Array
    kind: DirectorKind

    @property
    def mask(self) -> Mask:
        """Which vertices are anchored."""
        return self.source >= 0

    def impose(self, s: Array, n: Array) -> tuple[Array, Array]:
        """Return s and n overwritten by the anchoring. A line field keeps its signs."""
        s = np.where(self.mask, self.s, s)
        n = np.where(self.mask[:, None], self.kind.aligned(self.n, n), n)
        return s, n


def scalar_values(vertices: Vertices, value: Scalar, name: str) -> Array:
    """Evaluate what must be a scalar at the vertices."""
    expression = as_expression(value, name)
    if expression.ufl_shape:
        raise ValueError(f"{name} must be a scalar, but has components of shape {expression.ufl_shape}")
    return vertices.evaluate(expression)


def evaluate_anchoring(vertices: Vertices, anchoring: Sequence[StrongAnchoring], kind: DirectorKind) -> AnchoredValues:
    """Evaluate and check the anchoring as it is now. Where two boundaries meet, the later one wins."""
    source = np.full(vertices.owned, -1)
    masks = [boundary_vertices(vertices, each.where) for each in anchoring]
    for index, mask in enumerate(masks):
        source[mask] = index
    s = np.zeros(vertices.owned)
    n = np.zeros((vertices.owned, kind.dimension))
    length = np.ones(vertices.owned)
    directors = _directors(vertices, anchoring, masks, kind)
    for index, each in enumerate(anchoring):
        held = source == index
        if not vertices.any(held):
            warn(f"the anchoring on {each.where!r} has no effect: later ones hold all its vertices")
        s[held] = scalar_values(vertices, each.s, f"the anchored s on {each.where!r}")[held]
        vertices.refuse(held & ~((s > 0) & (s < 1)), f"the anchored s on {each.where!r} is not in (0, 1)")
        length[held] = lengths(directors[index][held])
        vertices.refuse(~np.isfinite(length), f"the anchored director on {each.where!r} is NaN or infinite")
        negligible = 1e-12 * vertices.max(length[held])
        vertices.refuse(held & (length <= negligible), f"the anchored director on {each.where!r} is zero")
        n[held] = directors[index][held] / length[held, None]
    return AnchoredValues(source, s, n, length, kind)


def _directors(
    vertices: Vertices, anchoring: Sequence[StrongAnchoring], masks: Sequence[Mask], kind: DirectorKind
) -> dict[int, Array]:
    """Return the director that each anchoring gives, by its position in the list and not yet normalised."""

    def normals(where: Where, signs: Array | float) -> Array:
        return padded(vertex_normals(vertices, where, signs))[:, : kind.dimension]

    directors = {}
    unsigned = {}
    for index, each in enumerate(anchoring):
        if not isinstance(each.n, str):
            name = f"the anchored director on {each.where!r}"
            directors[index] = director_values(vertices, each.n, kind, name, masks[index])
        elif each.n == "normal":
            unsigned[index] = each.where
        else:
            directors[index] = normals(each.where, 1.0 if each.n == "inward" else -1.0)
    if unsigned:
        with np.errstate(all="ignore"):
            units = {index: np.nan_to_num(normalised(values)) for index, values in directors.items()}
        given = [(vertices.points[masks[index]], unit[masks[index]]) for index, unit in units.items()]
        signs = agreeing_signs(vertices, list(unsigned.values()), given)
        for (index, where), sign in zip(unsigned.items(), signs, strict=True):
            directors[index] = normals(where, sign)
    return directors
