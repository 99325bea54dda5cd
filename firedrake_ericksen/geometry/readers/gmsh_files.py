"""Gmsh's mesh files.

No library reads them all. PETSc refuses parametric and partitioned files. Gmsh's own refuses those of 32-bit machines
and the binary format 4.0, and it runs any script that it finds in a file or beside it.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays.mesh_arrays import MeshArrays
from ..names.labels import Names
from .file_contents import contents
from .gmsh_formats import ElementBlock, GmshModel
from .gmsh_sections import Encoding, NumberReader, sections

Reader = Callable[[GmshModel, NumberReader], None]
READERS: dict[str, Reader] = {
    "Entities": GmshModel.read_entities,
    "PartitionedEntities": GmshModel.read_partitioned_entities,
    "Nodes": GmshModel.read_nodes,
    "NOD": GmshModel.read_nodes,
    "ParametricNodes": GmshModel.read_parametric_nodes,
    "Elements": GmshModel.read_elements,
    "ELM": GmshModel.read_elements,
    "Periodic": GmshModel.read_periodic,
}


def read_gmsh(path: Path) -> MeshArrays:
    """Read any format, text or binary. The ids are the tags of the physical groups."""
    content = contents(path)
    encoding = Encoding.of(content)
    parts = list(sections(content, encoding))
    if not {name for name, _ in parts} & {"Elements", "ELM"}:
        raise ValueError("it is truncated, or was saved before meshing: it has no elements")
    try:
        model = _model(parts, encoding)
    except ValueError:
        if not (encoding.version == 4 and encoding.byte_order):
            raise
        # This format does not tell the length of its counts, which on Windows is four bytes.
        with suppress(ValueError):
            return _arrays(_model(parts, replace(encoding, size_bytes=4)))
        raise
    return _arrays(model)


def _model(parts: list[tuple[str, bytes]], encoding: Encoding) -> GmshModel:
    model = GmshModel(encoding.version)
    for name, body in parts:
        if name == "PhysicalNames":
            model.read_names(body)
        elif name in READERS:
            try:
                _read_section(model, name, body, encoding)
            except EOFError as error:
                raise ValueError(f"it is damaged in its section ${name} ({error})") from None
    return model


def _read_section(model: GmshModel, name: str, body: bytes, encoding: Encoding) -> None:
    reader = READERS[name]
    # Format 1 does not announce parametric nodes. Plain ones are four numbers to a line, after their count.
    if name == "NOD" and len(body.split()) > 4 * body.strip().count(b"\n") + 1:
        reader = GmshModel.read_parametric_nodes
    if encoding.version < 4 and name in ("Entities", "Periodic"):
        # These are text even in a binary file.
        encoding = replace(encoding, byte_order="")
    if name == "Periodic" and not encoding.byte_order and encoding.version <= 4:
        body = re.sub(rb"Affine[^\n]*", b"", body)
    numbers = NumberReader(body, encoding)
    reader(model, numbers)
    numbers.finish()


def _arrays(model: GmshModel) -> MeshArrays:
    blocks = [block for block in model.elements if len(block.corners)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0 or not sum(map(len, model.tags)):
        raise ValueError("it has no cells")
    cell_blocks = [block for block in blocks if block.dimension == dimension]
    facet_blocks = [block for block in blocks if block.dimension == dimension - 1]
    tags, first = np.unique(np.concatenate(model.tags), return_index=True)

    def numbered(nodes: np.ndarray) -> np.ndarray:
        """Return the number of the point with each tag, or -1 if there is none."""
        place = np.searchsorted(tags, nodes).clip(max=len(tags) - 1)
        return np.where(tags[place] == nodes, place, -1)

    ends = np.cumsum([len(block.corners) for block in cell_blocks])
    cell_numbers = np.split(np.arange(ends[-1]), ends[:-1])
    return MeshArrays(
        points=np.concatenate(model.points)[first],
        cells=numbered(np.concatenate([block.corners for block in cell_blocks])),
        facets=_by_group(model, facet_blocks, [numbered(block.corners) for block in facet_blocks]),
        regions=_by_group(model, cell_blocks, cell_numbers),
        boundary_names=_names(model, dimension - 1),
        region_names=_names(model, dimension),
        twins=numbered(np.concatenate([np.empty((0, 2), dtype=int), *model.twins])),
        warning=_missing_partitions(model, cell_blocks),
    )


def _by_group(model: GmshModel, blocks: list[ElementBlock], rows: list[np.ndarray]) -> dict[int, np.ndarray]:
    """Return for each physical group the rows of all its blocks, from the rows of each block."""
    members: dict[int, list[np.ndarray]] = {}
    for block, its_rows in zip(blocks, rows, strict=True):
        for group in model.groups_of(block.dimension, block.owner):
            members.setdefault(group, []).append(its_rows)
    return {group: np.concatenate(parts) for group, parts in members.items()}


def _missing_partitions(model: GmshModel, cell_blocks: list[ElementBlock]) -> str:
    present: set[int] = set()
    for block in cell_blocks:
        present.update(model.partitions.get((block.dimension, block.owner), ()))
    if len(present) < model.partition_count:
        return f"holds only {len(present)} of the {model.partition_count} partitions of its mesh"
    return ""


def _names(model: GmshModel, dimension: int) -> Names:
    names: Names = {}
    for (its_dimension, tag), name in model.names.items():
        if its_dimension == dimension:
            names[name] = (*names.get(name, ()), tag)
    return names
