"""Fixed partitions for any mesh, with seams that a good partitioner would seldom make."""

import numpy as np
from firedrake.mesh import MeshTopology
from firedrake.petsc import PETSc


def use_partition(monkeypatch, seed):
    """Have new meshes shared out in patches: each cell goes with the nearest of a few random ones."""
    set_partitioner = MeshTopology._set_partitioner

    def in_patches(plex, distribute, partitioner_type=None):
        ranks = plex.comm.size
        is_new = not plex.isDistributed() and plex.comm.tompi4py().bcast(bool(plex.getCoordinatesLocal()))
        if distribute is True and ranks > 1 and is_new:
            owners = _owners(plex, ranks, seed) if plex.comm.rank == 0 else np.arange(0)
            distribute = np.bincount(owners, minlength=ranks).tolist(), np.argsort(owners).astype(PETSc.IntType)
        set_partitioner(plex, distribute, partitioner_type)

    monkeypatch.setattr(MeshTopology, "_set_partitioner", staticmethod(in_patches))


def _owners(plex, ranks, seed):
    centres = np.array([plex.computeCellGeometryFVM(cell)[1] for cell in range(*plex.getHeightStratum(0))])
    middles = np.random.default_rng(seed).choice(centres, 2 * ranks, replace=False)
    return np.linalg.norm(centres[:, None] - middles, axis=2).argmin(axis=1) % ranks
