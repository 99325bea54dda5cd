"""Convert a mesh to Gmsh's format, with the labels of its regions and boundaries.

This is a program of its own for any Python that has meshio. It needs no Firedrake, and the package never imports it.
Each value of a cell array of whole numbers, and each named set of cells, becomes a physical group.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

GMSH_TYPES = {0: 15, 1: 1, 2: 2, 3: 4}
"""Gmsh's numbers for the simplices, by their dimension."""

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
"""By meshio's names. Those of a higher order have their number of nodes appended, and list their corners first."""

PHYSICAL = "gmsh:physical"


class Group(NamedTuple):
    """Some simplices of one dimension, as rows of point numbers, with an id or a name or both."""

    corners: np.ndarray
    number: int | None = None
    name: str = ""

    @property
    def dimension(self) -> int:
        """That of the simplices."""
        return self.corners.shape[1] - 1


def simplices(block: Any) -> np.ndarray:
    """Return the corners of one of meshio's blocks of cells."""
    kind = block.type.rstrip("0123456789")
    if kind not in DIMENSIONS:
        raise ValueError(f"the mesh has cells of the type {block.type}, but only triangles and tetrahedra will do")
    return block.data[:, : DIMENSIONS[kind] + 1]


def label_array(mesh: Any, wanted: Sequence[str]) -> str | None:
    """Return the name of the cell array that holds the labels, if there is one."""
    whole = [name for name, blocks in mesh.cell_data.items() if all(map(_holds_whole_numbers, blocks))]
    chosen = [name for name in whole if name in (wanted or [PHYSICAL])]
    if chosen:
        return chosen[0]
    if wanted or len(whole) > 1:
        raise ValueError(f"choose the labels with --labels NAME. The cell arrays of whole numbers are {whole}")
    return whole[0] if whole else None


def _holds_whole_numbers(values: np.ndarray) -> bool:
    return values.size == len(values) and bool((values == np.round(values)).all())


def groups_of(mesh: Any, wanted: Sequence[str]) -> Iterator[Group]:
    """Yield the labelled parts of each block of cells."""
    array = label_array(mesh, wanted)
    for index, block in enumerate(mesh.cells):
        corners = simplices(block)
        labels = np.zeros(len(corners)) if array is None else mesh.cell_data[array][index].ravel()
        for label in np.unique(labels) if array else ():
            members = corners[labels == label]
            # MED numbers the families of cells from -1 down, and lists the names of the groups that each is in.
            names = getattr(mesh, "cell_tags", {}).get(label)
            if names:
                yield from (Group(members, name=name) for name in names)
            else:
                yield Group(members, int(label))
        for name, blocks in mesh.cell_sets.items():
            chosen = blocks[index] if index < len(blocks) else None
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                yield Group(corners[chosen], name=name)


def numbered(groups: list[Group]) -> list[Group]:
    """Give a new id to each name, and to each label that Gmsh cannot have, which takes that label for its name."""
    kept = [group for group in groups if group.number is not None and group.number > 0]
    largest = max((group.number or 0 for group in kept), default=0)
    ids: dict[str, int] = {}
    renumbered = []
    for group in groups:
        if group.number is None or group.number <= 0:
            name = group.name or str(group.number)
            renumbered.append(Group(group.corners, ids.setdefault(name, largest + len(ids) + 1), name))
    return kept + renumbered


def gmsh_text(points: np.ndarray, groups: list[Group]) -> str:
    """Return a file of the format 2.2, which repeats a cell for each group that it is in. The id 0 is no group."""
    names = sorted({f'{group.dimension} {group.number} "{group.name}"' for group in groups if group.name})
    in_space = np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
    nodes = [f"{number} {x!r} {y!r} {z!r}" for number, (x, y, z) in enumerate(in_space.tolist(), 1)]
    elements: list[str] = []
    for group in groups:
        tags = f"{GMSH_TYPES[group.dimension]} 2 {group.number} {group.number or 1}"
        for row in (group.corners + 1).tolist():
            elements.append(f"{len(elements) + 1} {tags} {' '.join(map(str, row))}")
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}.items():
        lines += [f"${section}", str(len(rows)), *rows, f"$End{section}"]
    return "\n".join([*lines, ""])


def converted(meshes: Sequence[Any], wanted: Sequence[str] = ()) -> tuple[str, list[Group]]:
    """Return the text of one Gmsh file for meshio's meshes on the same points, and its groups."""
    points = meshes[0].points
    if not all(np.array_equal(mesh.points, points) for mesh in meshes):
        raise ValueError("the files do not have the same points")
    groups = numbered([group for mesh in meshes for group in groups_of(mesh, wanted)])
    blocks = [Group(simplices(block), 0) for mesh in meshes for block in mesh.cells]
    dimension = max(block.dimension for block in blocks)
    labelled = {tuple(row) for group in groups if group.dimension == dimension for row in group.corners.tolist()}
    others = []
    for block in blocks:
        if block.dimension == dimension:
            others.append(Group(block.corners[[tuple(row) not in labelled for row in block.corners.tolist()]], 0))
    return gmsh_text(points, groups + others), groups


def main() -> None:
    """Convert the files of the command line, and list the labels that were kept."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help="a mesh, then any files with its labelled facets")
    parser.add_argument("target", type=Path, metavar="TARGET.msh")
    parser.add_argument("--labels", action="append", default=[], metavar="NAME", help="the cell array; may be repeated")
    options = parser.parse_args()
    if options.target.suffix != ".msh":
        parser.error("the last file is the one to write, and must end in .msh")
    try:
        import meshio
    except ImportError:
        sys.exit("error: this needs meshio: pip install meshio h5py")
    try:
        meshes = [meshio.read(source) for source in options.sources]
        text, groups = converted(meshes, options.labels)
        options.target.write_text(text, encoding="utf-8")
    except (ValueError, OSError, meshio.ReadError) as error:
        sys.exit(f"error: {error}")
    kept = sorted({f"{group.name or group.number} ({group.dimension}D)" for group in groups})
    print(f"{options.target} has the labels: {', '.join(kept) or 'none'}")
    node_sets = [name for mesh in meshes for name in mesh.point_sets]
    if node_sets:
        print(f"These are sets of nodes and not of facets, and are left out: {', '.join(node_sets)}")


if __name__ == "__main__":
    main()
