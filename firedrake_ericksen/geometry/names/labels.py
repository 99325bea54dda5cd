"""The ids that PETSc's labels give to facets and cells, and the names of those ids.

A name is kept in the name of an empty label. PETSc copies labels wherever it copies the ids, so names reach a
`Submesh`, a `RelabeledMesh`, a refined mesh and a checkpoint, which have no other link to the mesh that they came from.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias
from urllib.parse import quote, unquote

import firedrake as fd
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc

Names: TypeAlias = dict[str, tuple[int, ...]]

IDS_IN_A_LABEL = 100
"""PETSc cuts a path in a checkpoint at 4096 characters, so a name with more ids takes several labels."""


@dataclass(frozen=True)
class Label:
    """The ids of the facets, or those of the cells."""

    kind: str
    petsc_name: str
    codimension: int

    def ids(self, mesh: fd.MeshGeometry) -> list[int]:
        """Return the ids that some facet or cell on some rank carries."""
        ids_by_rank = mesh.comm.allgather(set(self.members(mesh)))
        return sorted(set().union(*ids_by_rank))

    def members(self, mesh: fd.MeshGeometry, ids: Iterable[int] | None = None) -> dict[int, np.ndarray]:
        """Return for each id on this rank, or for each of `ids`, the PETSc points that carry it, ghosts included."""
        plex = mesh.topology_dm
        if not plex.hasLabel(self.petsc_name):
            return {}
        if ids is None:
            ids = plex.getLabelIdIS(self.petsc_name).indices
        first, last = plex.getHeightStratum(self.codimension)
        members = {}
        for each in ids:
            if plex.getStratumSize(self.petsc_name, each) == 0:
                continue
            points = plex.getStratumIS(self.petsc_name, each).indices
            # Firedrake also labels the edges and vertices of a facet.
            points = points[(first <= points) & (points < last)]
            if len(points):
                members[int(each)] = points
        return members

    def points(self, mesh: fd.MeshGeometry, ids: Iterable[int]) -> np.ndarray:
        """Return the `members` of all these ids."""
        return np.concatenate([np.empty(0, dtype=int), *self.members(mesh, ids).values()])

    def set_members(self, plex: PETSc.DMPlex, members: Mapping[int, Any]) -> None:
        """Replace the label by one with these points for each id."""
        plex.removeLabel(self.petsc_name)
        plex.createLabel(self.petsc_name)
        for each, points in members.items():
            if len(points):
                indices = PETSc.IS().createGeneral(np.unique(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
                plex.getLabel(self.petsc_name).setStratumIS(each, indices)

    def names(self, mesh: fd.MeshGeometry) -> Names:
        """Return the ids of each name: the mesh's own, and those of Netgen or of the mesh that it was made from."""
        own: Names = {}
        for match in self._name_labels(mesh):
            name = unquote(match[1], errors="surrogatepass")
            own[name] = (*own.get(name, ()), *map(int, match[2].split()))
        coarser = coarser_mesh(mesh)
        if coarser is not None:
            return self.names(coarser) | own
        if own:
            return own
        if mesh.submesh_parent is not None:
            return self.names(mesh.submesh_parent)
        if hasattr(mesh, "netgen_mesh"):
            # A script may have given the Netgen mesh to rank 0 alone.
            netgens_names = mesh.netgen_mesh.GetRegionNames(codim=self.codimension)
            return mesh.comm.bcast(group_by_name(netgens_names), root=0)
        return {}

    def set_names(self, mesh: fd.MeshGeometry, names: Mapping[str, Sequence[int]]) -> None:
        """Replace the mesh's own names."""
        for match in self._name_labels(mesh):
            mesh.topology_dm.removeLabel(match[0])
        for name, ids in names.items():
            spelling = quote(composed(name), safe="", errors="surrogatepass")
            for start in range(0, max(len(ids), 1), IDS_IN_A_LABEL):
                listed = "".join(f" {each}" for each in ids[start : start + IDS_IN_A_LABEL])
                mesh.topology_dm.createLabel(f"{self.kind} named {spelling}:{listed}")

    def _name_labels(self, mesh: fd.MeshGeometry) -> list[re.Match[str]]:
        plex = mesh.topology_dm
        pattern = re.compile(rf"{self.kind} named (\S*):((?: -?\d+)*)")
        matches = [pattern.fullmatch(plex.getLabelName(number)) for number in range(plex.getNumLabels())]
        return [match for match in matches if match]


BOUNDARIES = Label("boundary", FACE_SETS_LABEL, codimension=1)
REGIONS = Label("region", CELL_SETS_LABEL, codimension=0)
ELECTRODES = Label("electrode", FACE_SETS_LABEL, codimension=1)
"""The names of those boundaries that a builder knows to be conductors."""


def composed(name: str) -> str:
    """Return a name with each accented letter as one character, so that its two spellings in Unicode are one."""
    return unicodedata.normalize("NFC", name)


def group_by_name(names: Sequence[str | None]) -> Names:
    """Return the ids of each name in a list that holds the name of id 1, of id 2, and so on."""
    ids: Names = {}
    for number, name in enumerate(names, 1):
        if name:
            ids[name] = (*ids.get(name, ()), number)
    return ids


def ids_of(names: Iterable[str], table: Names) -> list[int]:
    """Return the ids of one name after another."""
    return list(chain.from_iterable(table[name] for name in names))


def coarser_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry | None:
    """Return the mesh that Firedrake refined to make this one, if any."""
    hierarchy, level = get_level(mesh)
    if hierarchy is not None and level > 0:
        return hierarchy[0]
    return getattr(mesh, "_adaptive_parent", None)
