"""The description of one defect."""

from dataclasses import dataclass, field

from ...numerics.arrays import Array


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
        without sign. For a boojum, the turns that n makes within the surface. None where none of these is defined.
    curve
        For a line or a loop, points in their order along it. A loop ends with its first point. The curve is unbroken,
        and so may leave a periodic cell. None for other kinds, and for a core of a signed director that branches.
    length
        That of the curve.
    resolved
        Whether the cells are smaller than the core, so that s falls in it.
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

    def __str__(self) -> str:
        """Return a one-line description."""
        where = ", ".join(f"{coordinate:.4g}" for coordinate in self.position)
        words = [f"size {self.size:.3g}", f"min s {self.min_s:.3g}"]
        if self.length is not None:
            words.append(f"length {self.length:.4g}")
        if self.charge is not None:
            words.append(f"charge {round(2 * self.charge)}/2" if self.charge % 1 else f"charge {self.charge}")
        if not self.resolved:
            words.append("narrower than the cells")
        return f"{self.kind} at ({where}): {', '.join(words)}"


def as_charge(turns: float) -> float:
    """Round to a half, and return a whole number as an int."""
    halves = round(2 * turns)
    return halves / 2 if halves % 2 else halves // 2
