"""Netgen's mesh files, through Netgen's reader."""

import re
from pathlib import Path

from ..arrays.mesh_arrays import MeshArrays
from ..builders.meshing import netgen_arrays
from ..names.labels import group_by_name
from .file_contents import contents, decode, plain_lines, temporary_copy


def read_netgen(path: Path) -> MeshArrays:
    """Read a .vol or .vol.gz file. The ids are those that Firedrake gives a Netgen mesh."""
    from netgen.meshing import Mesh

    original = contents(path)
    content = plain_lines(original)
    if not re.search(rb"^mesh3d\b", content, re.MULTILINE):
        raise ValueError("it is not a Netgen mesh: there is no line 'mesh3d'")
    # What follows the mesh is an archive of Netgen's objects, which is not to be trusted.
    text, end, _ = content.partition(b"\nendmesh")
    ends_with_a_whole_line = original.rstrip(b" \t").endswith((b"\n", b"\r"))
    if not end and not (ends_with_a_whole_line and _ends_with_a_whole_section(text)):
        raise ValueError("it is truncated: it ends in the middle of a section, or before its points")
    mesh = Mesh()
    with temporary_copy(decode(text + b"\nendmesh\n").encode(), "mesh.vol") as copy:
        try:
            mesh.Load(str(copy))
        except Exception as error:  # Netgen's exceptions have no common base
            raise ValueError(f"it is damaged ({error})") from None
    arrays = netgen_arrays(mesh)
    is_surface_in_space = mesh.dim == 3 and len(mesh.Elements3D()) == 0
    edge_names = re.search(rb"(?ms)^cd2names$.*?^$", text) if is_surface_in_space else None
    if edge_names:
        # Netgen cuts these at their first space.
        arrays.boundary_names = group_by_name(re.findall(r"(?m)^\d+\t(.*)$", decode(edge_names[0])))
    return arrays


def _ends_with_a_whole_section(text: bytes) -> bool:
    """Tell whether a file without the line 'endmesh', which Netgen does not insist on, has all that it announces."""
    text = re.sub(rb"(?m)^#.*\n", b"", text)
    headings = list(re.finditer(rb"(?m)^([a-z]\w*)\n\s*(\d+)$", text))
    if b"points" not in [heading[1] for heading in headings]:
        return False
    last = headings[-1]
    name = last[1]
    count = int(last[2])
    rows = [line for line in text[last.end() :].splitlines() if line]
    if name in (b"identificationtypes", b"identificationnames"):
        return len(b" ".join(rows).split()) >= count
    # Those of a geometry follow, and mean nothing here.
    return name == b"csgsurfaces" or len(rows) == count
