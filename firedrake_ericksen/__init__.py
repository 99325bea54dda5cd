"""Equilibria and defects of nematic liquid crystals in the Ericksen model, on Firedrake.

The public names are those of `api.py`. They are imported on first use, so that `ericksen --help` need not wait for
Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support import installation as _installation
from .support import process as _process

if TYPE_CHECKING:
    from .api import *  # noqa: F403

__version__ = "0.3.0"

_process.make_partitions_repeatable()


def __getattr__(name: str) -> Any:
    if name == "__all__" or not name.startswith("_"):
        _installation.check_firedrake()
        _process.keep_kernels_by_instruction_set()
        api = import_module(".api", __name__)
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
