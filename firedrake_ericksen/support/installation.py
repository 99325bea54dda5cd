"""Whether the installed Firedrake suits this package.

`./run` asks too, with whichever Python is active, so only the standard library is imported at the top.
"""

import re
import warnings
from functools import cache
from importlib import metadata

OLDEST_FIREDRAKE = 2026, 10
NEWEST_TRIED_FIREDRAKE = 2026, 10


@cache
def check_firedrake() -> None:
    """Raise an ImportError if Firedrake is missing, too old or complex, and warn if it is newer than we have tried."""
    # The version comes first, since an old Firedrake lacks modules that we import.
    _check_version()
    try:
        from firedrake.utils import complex_mode
    except ModuleNotFoundError as error:
        if error.name != "firedrake":
            raise
        raise ImportError(
            "Firedrake is not installed. Activate its environment, or start the command with ./run, which builds one"
        ) from None
    if complex_mode:
        raise ImportError(
            "this Firedrake is built for complex numbers, and firedrake_ericksen needs one that is built for real "
            "numbers, since it minimizes an energy"
        )


def _check_version() -> None:
    try:
        version = metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        return  # A source tree on the path has no version.
    release = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if release < OLDEST_FIREDRAKE:
        raise ImportError(
            f"Firedrake {version} is too old: firedrake_ericksen needs {_name(OLDEST_FIREDRAKE)} or later"
        )
    if release > NEWEST_TRIED_FIREDRAKE:
        warnings.warn(
            f"Firedrake {version} is newer than {_name(NEWEST_TRIED_FIREDRAKE)}, the latest that firedrake_ericksen "
            "has been tried with. Run its tests before you rely on a result",
            RuntimeWarning,
            stacklevel=4,
        )


def _name(release: tuple[int, int]) -> str:
    return ".".join(map(str, release))
