"""The description of one defect."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, Mask

CELLS_OF_ROOM = 3
"""A defect needs so many cells between itself and a wall or another defect. With fewer, the mesh shapes it."""


@dataclass(frozen=True)
class Crowding:
    """Where the cells at a defect are too large for its distance from something else.

    Attributes
    ----------
    obstacle
        "a wall" or "another defect".
    position
        The point of the defect from which the fewest cells lead there.
    distance
        From that point to the obstacle.
    cell_size
        The mean extent of the cells at that point, in the direction of the obstacle.
    """

    obstacle: str
    position: tuple[float, ...]
    distance: float
    cell_size: float

    @property
    def cells(self) -> float:
        """The distance in cells."""
        return self.distance / self.cell_size

    def __str__(self) -> str:
        """Return a few words."""
        return f"only {self.distance:.3g} from {self.obstacle}, in cells of {self.cell_size:.3g}"


@dataclass(frozen=True)
class Defect:
    """A place where the director is singular, or where the order has melted.

    Attributes
    ----------
    kind
        "point", "line", "loop", "wall", or "boojum" for a point on the surface.
    position
        The centre.
    size
        The longest extent along its principal axes.
    volume
        The volume, area or length of its core, by the dimension of the mesh.
    min_s
        The least degree of orientation in it.
    charge
        In 2D, the turns that n makes around the defect, which for a line field may be a half. In 3D, the degree of n
        on a surface around it; but a line field's lines and loops have their strength 1/2, and its points a degree
        without sign. For a boojum in 3D, the turns that n makes within the surface, which add up to the Euler
        characteristic of a closed wall. None where none of these is defined.
    curve
        For a line or a loop, points in their order along it. A loop ends with its first point. The curve is unbroken,
        and so may leave a periodic cell. None for other kinds, and for a core of a signed director that branches.
    length
        That of the curve.
    resolved
        Whether the cells are smaller than the core, so that s falls in it.
    crowding
        None if at least three cells lie between it and every wall or other defect. Otherwise the `obstacle`, the
        `position` on the defect at which that is nearest, the `distance`, and the `cell_size` there. A boojum and the
        end of a line are not too near their own wall.
    """

    kind: str
    position: tuple[float, ...]
    size: float
    volume: float
    min_s: float
    charge: float | None
    curve: Array | None = field(default=None, repr=False, compare=False)
    length: float | None = None
    resolved: bool = True
    crowding: Crowding | None = None

    def __str__(self) -> str:
        """Return a one-line description."""
        words = [f"size {self.size:.3g}", f"min s {self.min_s:.3g}"]
        if self.length is not None:
            words.append(f"length {self.length:.4g}")
        if self.charge is not None:
            words.append(f"charge {round(2 * self.charge)}/2" if self.charge % 1 else f"charge {self.charge}")
        if not self.resolved:
            words.append("narrower than the cells")
        if self.crowding is not None:
            words.append(str(self.crowding))
        return f"{self.kind} at {in_brackets(self.position)}: {', '.join(words)}"


class Found(NamedTuple):
    """A defect, and the numbers of the snapshot's points that it was made of."""

    defect: Defect
    points: np.ndarray

    @classmethod
    def of(cls, defect: Defect, members: Mask) -> "Found":
        """Return it for a mask of those points."""
        return cls(defect, np.flatnonzero(members))


def in_brackets(position: tuple[float, ...]) -> str:
    """Return a position as text."""
    return f"({', '.join(f'{coordinate:.4g}' for coordinate in position)})"


def as_charge(turns: float) -> float:
    """Round to a half, and return a whole number as an int."""
    halves = round(2 * turns)
    return halves / 2 if halves % 2 else halves // 2
