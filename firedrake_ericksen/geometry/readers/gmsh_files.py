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
from .gmsh_formats import GmshModel
from .gmsh_sections import Encoding, NumberReader, sections
from .native_input import contents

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
        if name not in READERS:
            continue
        reader = READERS[name]
        if name == "NOD" and len(body.split()) > 4 * body.strip().count(b"\n") + 1:
            reader = GmshModel.read_parametric_nodes
        is_text = not encoding.byte_order or (encoding.version < 4 and name in ("Entities", "Periodic"))
        if name == "Periodic" and is_text and encoding.version <= 4:
            body = re.sub(rb"Affine[^\n]*", b"", body)
        try:
            numbers = NumberReader(body, replace(encoding, byte_order="") if is_text else encoding)
            reader(model, numbers)
            numbers.finish()
        except EOFError as error:
            raise ValueError(f"it is damaged in its section ${name} ({error})") from None
    return model


def _arrays(model: GmshModel) -> MeshArrays:
    blocks = [block for block in model.elements if len(block[2])]
    dimension = max((block[0] for block in blocks), default=0)
    if dimension == 0 or not sum(map(len, model.tags)):
        raise ValueError("it has no cells")
    tags, first = np.unique(np.concatenate(model.tags), return_index=True)

    def numbered(nodes: np.ndarray) -> np.ndarray:
        place = np.searchsorted(tags, nodes).clip(max=len(tags) - 1)
        return np.where(tags[place] == nodes, place, -1)

    cells, start = [], 0
    facets: dict[int, list[np.ndarray]] = {}
    regions: dict[int, list[np.ndarray]] = {}
    for its_dimension, owner, corners in blocks:
        for group in model.groups_of(its_dimension, owner):
            if its_dimension == dimension:
                regions.setdefault(group, []).append(start + np.arange(len(corners)))
            elif its_dimension == dimension - 1:
                facets.setdefault(group, []).append(corners)
        if its_dimension == dimension:
            cells.append(corners)
            start += len(corners)
    present = {each for block in blocks if block[0] == dimension for each in model.partitions.get(block[:2], ())}
    return MeshArrays(
        np.concatenate(model.points)[first],
        numbered(np.concatenate(cells)),
        {group: numbered(np.concatenate(members)) for group, members in facets.items()},
        {group: np.concatenate(members) for group, members in regions.items()},
        _names(model, dimension - 1),
        _names(model, dimension),
        numbered(np.concatenate([np.empty((0, 2), dtype=int), *model.twins])),
        f"holds only {len(present)} of the {model.partition_count} partitions of its mesh"
        if len(present) < model.partition_count
        else "",
    )


def _names(model: GmshModel, dimension: int) -> Names:
    names: Names = {}
    for (its_dimension, tag), name in model.names.items():
        if its_dimension == dimension:
            names[name] = (*names.get(name, ()), tag)
    return names
