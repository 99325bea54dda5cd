"""The layout of the sections in each of Gmsh's formats: 1, 2, 3, 4.0 and 4.1."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays.mesh_arrays import NOT_SIMPLICIAL
from .file_contents import decode
from .gmsh_sections import NumberReader

Elements: TypeAlias = Iterator[tuple[int, int, list[int]]]
"""The type, the owner and the nodes of one element after another."""

# For points, lines, triangles and tetrahedra: Gmsh's type of each order, with its number of nodes. Corners come first.
_SIMPLICES = (
    {15: 1},
    {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58},
)

_TRANSFORMATION_SIZE = 16
"""The entries of the 4 x 4 matrix of a periodic link."""


def _shape(kind: int) -> tuple[int, int]:
    """Return the dimension and the number of nodes of a type of element."""
    for dimension, node_counts in enumerate(_SIMPLICES):
        if kind in node_counts:
            return dimension, node_counts[kind]
    raise ValueError(NOT_SIMPLICIAL)


class ElementBlock(NamedTuple):
    """The corners of some elements. From format 3 on their owner is an entity, and before that a physical group."""

    dimension: int
    owner: int
    corners: np.ndarray


@dataclass
class GmshModel:
    """What the sections hold, with nodes by their tags. Each method reads one kind of section.

    Attributes
    ----------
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
    elements: list[ElementBlock] = field(default_factory=list)
    twins: list[np.ndarray] = field(default_factory=list)
    groups: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    stand_ins: dict[tuple[int, int], int] = field(default_factory=dict)
    partitions: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    partition_count: int = 0

    @property
    def _tag_kind(self) -> str:
        """Format 4.1 stores the tags of nodes and elements, and some counts, at the machine's size."""
        return "s" if self.version > 4 else "i"

    def groups_of(self, dimension: int, owner: int) -> set[int]:
        """Return the physical groups of a block. Gmsh negates that of a reversed entity, and 0 stands for none."""
        tags = [owner] if self.version < 3 else self.groups.get((dimension, owner), ())
        groups = [self.stand_ins.get((dimension, abs(tag)), tag) for tag in tags]
        return {abs(group) for group in groups if group != 0}

    def read_names(self, body: bytes) -> None:
        """Read the names of the physical groups, which are text in every format."""
        for dimension, tag, name in re.findall(rb'(\d+)[ \t]+(\d+)[ \t]+"(.+)"', body):
            part = re.fullmatch(rb"_part\{([\d,]+)\}_physical\{(-?\d+)\}_dim\{\d\}", name)
            if part:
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
                    numbers.listed("s")  # the entities that bound it
                self.groups[dimension, tag] = self._rest_of_entity(numbers, dimension)

    def read_partitioned_entities(self, numbers: NumberReader) -> None:
        """Read the parts into which partitioning has cut the entities."""
        self.partition_count = numbers.one(self._tag_kind)
        ghost_count = numbers.one(self._tag_kind)
        numbers.take("i", 2 * ghost_count)  # the tag and the partition of each ghost entity
        for dimension, count in enumerate(numbers.take("s", 4)):
            for _ in range(count):
                tag, parent_dimension, _ = numbers.take("i", 3)
                self.partitions[dimension, tag] = numbers.listed(self._tag_kind)
                groups = self._rest_of_entity(numbers, dimension)
                # A cut between two partitions may carry the groups of the volume that it runs through.
                self.groups[dimension, tag] = groups if parent_dimension == dimension else []

    def _rest_of_entity(self, numbers: NumberReader, dimension: int) -> list[int]:
        """Read what follows an entity's tag, and return its physical groups."""
        if self.version < 4:
            return numbers.listed("s")
        has_bounding_box = dimension > 0 or self.version == 4
        numbers.take("d", 6 if has_bounding_box else 3)
        groups = numbers.listed("s")
        if dimension:
            numbers.listed("s")  # the entities that bound it
        return groups

    def _block_count(self, numbers: NumberReader) -> int:
        """Read the numbers of blocks and of their members, and in format 4.1 the least and the largest tag."""
        return numbers.take("s", 4 if self.version > 4 else 2)[0]

    def _block_header(self, numbers: NumberReader) -> tuple[int, int, int, int]:
        """Read the dimension and the tag of a block's entity, the kind of its members, and their number."""
        if self.version > 4:
            dimension, entity, kind = numbers.take("i", 3)
        else:
            entity, dimension, kind = numbers.take("i", 3)
        return dimension, entity, kind, numbers.one("s")

    def read_nodes(self, numbers: NumberReader) -> None:
        """Read the tags and the positions of the nodes."""
        if self.version >= 4:
            for _ in range(self._block_count(numbers)):
                self._read_node_block(numbers)
        elif self.version >= 3:
            self.read_parametric_nodes(numbers)
        else:
            tags, positions = numbers.rows(numbers.line(), ("i", 1), ("d", 3))
            self._add_nodes(tags, positions)

    def _read_node_block(self, numbers: NumberReader) -> None:
        dimension, _, parametric, count = self._block_header(numbers)
        width = 3 + dimension if parametric else 3
        if self.version > 4:
            (tags,) = numbers.rows(count, ("s", 1))
            (positions,) = numbers.rows(count, ("d", width))
        else:
            tags, positions = numbers.rows(count, ("i", 1), ("d", width))
        self._add_nodes(tags, positions)

    def read_parametric_nodes(self, numbers: NumberReader) -> None:
        """Read nodes of the older formats that also give their entity, and their place on a curve or a surface."""
        tags = []
        points = []
        for _ in range(numbers.line()):
            tags.append(numbers.one("i"))
            points.append(numbers.take("d", 3))
            # As many parameters as the entity has dimensions. A volume has none, or in format 3 three short zeros.
            if self.version < 3:
                dimension, _ = numbers.take("i", 2)
                numbers.take("d", dimension % 3)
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
        for _ in range(self._block_count(numbers)):
            _, entity, kind, count = self._block_header(numbers)
            dimension, node_count = _shape(kind)
            # Each row is an element's tag, and then its nodes.
            (table,) = numbers.rows(count, (self._tag_kind, 1 + node_count))
            self.elements.append(ElementBlock(dimension, entity, table[:, 1 : dimension + 2]))

    def _read_single_elements(self, numbers: NumberReader) -> None:
        count = numbers.line()
        if self.version < 2:
            elements = _elements_of_format_1(numbers, count)
        elif self.version < 3:
            elements = _elements_of_format_2(numbers, count)
        else:
            elements = _elements_of_format_3(numbers, count)
        blocks: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
        for kind, owner, nodes in elements:
            dimension, _ = _shape(kind)
            blocks[dimension, owner].append(nodes[: dimension + 1])
        for (dimension, owner), corners in blocks.items():
            self.elements.append(ElementBlock(dimension, owner, np.array(corners)))

    def read_periodic(self, numbers: NumberReader) -> None:
        """Read the pairs of nodes that are copies of each other. Their positions tell the transformation."""
        for _ in range(numbers.one(self._tag_kind)):
            numbers.take("i", 3)  # the dimension, and the two entities
            count = numbers.one("s")
            # A transformation may come first. Format 4.1 gives its size, and format 4.0 announces it by -1.
            if self.version > 4 or count < 0:
                numbers.take("d", _TRANSFORMATION_SIZE if count < 0 else count)
                count = numbers.one("s")
            self.twins += numbers.rows(count, (self._tag_kind, 2))


def _elements_of_format_1(numbers: NumberReader, count: int) -> Elements:
    for _ in range(count):
        _, kind, group, _, node_count = numbers.take("i", 5)
        yield kind, group, numbers.take("i", node_count)


def _elements_of_format_2(numbers: NumberReader, count: int) -> Elements:
    # A binary file gives the type and the number of tags once for a run of elements.
    left_in_run = 0
    for _ in range(count):
        if numbers.is_binary:
            if left_in_run == 0:
                kind, left_in_run, tag_count = numbers.take("i", 3)
            left_in_run -= 1
            numbers.one("i")  # the element's number
        else:
            _, kind, tag_count = numbers.take("i", 3)
        _, node_count = _shape(kind)
        row = numbers.take("i", tag_count + node_count)
        group = row[0] if tag_count else 0
        yield kind, group, row[tag_count:]


def _elements_of_format_3(numbers: NumberReader, count: int) -> Elements:
    for _ in range(count):
        _, kind, entity, node_count = numbers.take("i", 4)
        yield kind, entity, numbers.take("i", node_count)
