"""The layout of the sections in each of Gmsh's formats: 1, 2, 3, 4.0 and 4.1."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..arrays.mesh_arrays import NOT_SIMPLICIAL
from .gmsh_sections import NumberReader
from .native_input import decode

# For points, lines, triangles and tetrahedra: Gmsh's type of each order, with its number of nodes. Corners come first.
_SIMPLICES = (
    {15: 1},
    {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58},
)
_SHAPES = {kind: (dimension, nodes) for dimension, kinds in enumerate(_SIMPLICES) for kind, nodes in kinds.items()}


def _shape(kind: int) -> tuple[int, int]:
    """Return the dimension and the number of nodes of a type of element."""
    if kind not in _SHAPES:
        raise ValueError(NOT_SIMPLICIAL)
    return _SHAPES[kind]


@dataclass
class GmshModel:
    """What the sections hold, with nodes by their tags. Each method reads one kind of section.

    Attributes
    ----------
    elements
        Blocks of a dimension, an owner, and the corners of each element. From format 3 on the owner is an entity,
        and before that a physical group.
    groups
        The physical groups of an entity, by its dimension and tag.
    stand_ins
        For a group that partitioning has made, by its dimension and tag, the group that it is a part of.
    partitions
        Those that an entity lies in.
    """

    version: float
    tags: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[int, int, np.ndarray]] = field(default_factory=list)
    twins: list[np.ndarray] = field(default_factory=list)
    groups: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    stand_ins: dict[tuple[int, int], int] = field(default_factory=dict)
    partitions: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    partition_count: int = 0

    def groups_of(self, dimension: int, owner: int) -> set[int]:
        """Return the physical groups of a block. Gmsh negates that of a reversed entity, and 0 stands for none."""
        tags = [owner] if self.version < 3 else self.groups.get((dimension, owner), ())
        return {abs(self.stand_ins.get((dimension, abs(tag)), tag)) for tag in tags} - {0}

    def read_names(self, body: bytes) -> None:
        """Read the names of the physical groups, which are text in every format."""
        for dimension, tag, name in re.findall(rb'(\d+)[ \t]+(\d+)[ \t]+"(.+)"', body):
            if part := re.fullmatch(rb"_part\{([\d,]+)\}_physical\{(-?\d+)\}_dim\{\d\}", name):
                # What lies in several partitions is a cut between them.
                self.stand_ins[int(dimension), int(tag)] = 0 if b"," in part[1] else int(part[2])
            else:
                self.names[int(dimension), int(tag)] = decode(name)

    def read_entities(self, numbers: NumberReader) -> None:
        """Read the physical groups of each point, curve, surface and volume."""
        for dimension, count in enumerate(numbers.take("s", 4)):
            for _ in range(count):
                tag = numbers.one("i")
                if self.version < 4 and dimension:
                    numbers.listed("s")
                self.groups[dimension, tag] = self._rest_of_entity(numbers, dimension)

    def read_partitioned_entities(self, numbers: NumberReader) -> None:
        """Read the parts into which partitioning has cut the entities."""
        size = "s" if self.version > 4 else "i"
        self.partition_count = numbers.one(size)
        numbers.take("i", 2 * numbers.one(size))
        for dimension, count in enumerate(numbers.take("s", 4)):
            for _ in range(count):
                tag, parent_dimension, _ = numbers.take("i", 3)
                self.partitions[dimension, tag] = numbers.listed(size)
                groups = self._rest_of_entity(numbers, dimension)
                # A cut between two partitions may carry the groups of the volume that it runs through.
                self.groups[dimension, tag] = groups if parent_dimension == dimension else []

    def _rest_of_entity(self, numbers: NumberReader, dimension: int) -> list[int]:
        if self.version < 4:
            return numbers.listed("s")
        numbers.take("d", 6 if dimension or self.version == 4 else 3)
        groups = numbers.listed("s")
        if dimension:
            numbers.listed("s")
        return groups

    def read_nodes(self, numbers: NumberReader) -> None:
        """Read the tags and the positions of the nodes."""
        if self.version >= 4:
            for _ in range(numbers.take("s", 4 if self.version > 4 else 2)[0]):
                self._read_node_block(numbers)
        elif self.version >= 3:
            self.read_parametric_nodes(numbers)
        else:
            self._add_nodes(*numbers.rows(numbers.line(), ("i", 1), ("d", 3)))

    def _read_node_block(self, numbers: NumberReader) -> None:
        (first, second, parametric), count = numbers.take("i", 3), numbers.one("s")
        columns = "d", 3 + (first if self.version > 4 else second) * bool(parametric)
        if self.version > 4:
            self._add_nodes(*numbers.rows(count, ("s", 1)), *numbers.rows(count, columns))
        else:
            self._add_nodes(*numbers.rows(count, ("i", 1), columns))

    def read_parametric_nodes(self, numbers: NumberReader) -> None:
        """Read nodes of the older formats that also give their entity, and their place on a curve or a surface."""
        tags, points = [], []
        for _ in range(numbers.line()):
            tags.append(numbers.one("i"))
            points.append(numbers.take("d", 3))
            # As many parameters as the entity has dimensions. A volume has none, or in format 3 three short zeros.
            if self.version < 3:
                numbers.take("d", numbers.take("i", 2)[0] % 3)
            elif numbers.one("i"):
                dimension = numbers.one("i")
                numbers.take("d" if dimension < 3 else "i", dimension)
        self._add_nodes(np.array(tags, dtype=int), np.reshape(points, (-1, 3)))

    def _add_nodes(self, tags: np.ndarray, positions: np.ndarray) -> None:
        self.tags.append(tags.ravel())
        self.points.append(positions[:, :3])

    def read_elements(self, numbers: NumberReader) -> None:
        """Read the corners of the elements, which must be simplices."""
        if self.version < 4:
            self._read_single_elements(numbers)
            return
        for _ in range(numbers.take("s", 4 if self.version > 4 else 2)[0]):
            (first, second, kind), count = numbers.take("i", 3), numbers.one("s")
            dimension, nodes = _shape(kind)
            (table,) = numbers.rows(count, ("s" if self.version > 4 else "i", 1 + nodes))
            self.elements.append((dimension, second if self.version > 4 else first, table[:, 1 : dimension + 2]))

    def _read_single_elements(self, numbers: NumberReader) -> None:
        blocks: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
        left_in_run = 0
        for _ in range(numbers.line()):
            if self.version < 2:
                _, kind, owner, _, count = numbers.take("i", 5)
                nodes = numbers.take("i", count)
            elif self.version >= 3:
                _, kind, owner, count = numbers.take("i", 4)
                nodes = numbers.take("i", count)
            else:
                if not numbers.is_binary:
                    _, kind, labels = numbers.take("i", 3)
                else:
                    if left_in_run == 0:
                        kind, left_in_run, labels = numbers.take("i", 3)
                    left_in_run -= 1
                    numbers.one("i")
                row = numbers.take("i", labels + _shape(kind)[1])
                owner, nodes = row[0] if labels else 0, row[labels:]
            dimension = _shape(kind)[0]
            blocks[dimension, owner].append(nodes[: dimension + 1])
        self.elements += [(*key, np.array(corners)) for key, corners in blocks.items()]

    def read_periodic(self, numbers: NumberReader) -> None:
        """Read the pairs of nodes that are copies of each other. Their positions tell the transformation."""
        for _ in range(numbers.one("s" if self.version > 4 else "i")):
            numbers.take("i", 3)
            count = numbers.one("s")
            if self.version > 4 or count < 0:
                numbers.take("d", 16 if count < 0 else count)
                count = numbers.one("s")
            self.twins += numbers.rows(count, ("s" if self.version > 4 else "i", 2))
