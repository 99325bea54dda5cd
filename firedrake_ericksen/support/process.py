"""The two settings that the package makes for the whole process. Neither changes what is computed."""

import hashlib
import os
import platform
import re
from functools import cache
from pathlib import Path

CPU_INFO = Path("/proc/cpuinfo")


def make_partitions_repeatable() -> None:
    """Have Scotch partition meshes on one thread, unless the user says otherwise. Its threads race each other."""
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")


@cache
def keep_kernels_by_instruction_set() -> None:
    """Add the processor's instructions to the key under which PyOP2 keeps Firedrake's kernels and ours on disk.

    PyOP2 compiles with -march=native, and the key holds only those words. On a cluster with a shared home, an older
    node would load the kernels of a newer one.
    """
    from firedrake import parameters

    digest = hashlib.sha256(_instruction_set().encode()).hexdigest()[:16]
    parameters["pyop2_options"]["cflags"] += f" -DINSTRUCTION_SET_{digest}"


def _instruction_set() -> str:
    description = CPU_INFO.read_text() if CPU_INFO.exists() else ""
    features = re.search(r"^(flags|Features)\s*:.*", description, re.MULTILINE)
    return f"{platform.machine()} {features[0] if features else platform.processor()}"
