"""Starting Python and MPI jobs from within a test."""

import os
import subprocess
import sys

from support.paths import ROOT

# More ranks than cores, in the words of Open MPI 4 and of Open MPI 5.
OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


def command(*words, ranks=1):
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, words)]


def environment():
    """Without what MPI_Init has left there, which would confuse a new MPI job."""
    settings = "OMPI_ALLOW", "OMPI_MCA_rmaps", "OMPI_MCA_mpi_yield", "PRTE_MCA_rmaps"
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("OMPI_", "PMIX_", "ORTE_", "PRTE_")) or name.startswith(settings)
    }
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**OVERSUBSCRIBE, **kept, "PYTHONPATH": path}


def run(*words, ranks=1, timeout=600, **keywords):
    keywords = {"env": environment(), "capture_output": True, "text": True, **keywords}
    return subprocess.run(command(*words, ranks=ranks), timeout=timeout, **keywords)
