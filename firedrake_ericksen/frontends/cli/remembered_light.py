"""The optics that `solve` was given, kept in the run's folder for `resume` and `report`. This needs no Firedrake."""

import json
from argparse import Namespace
from pathlib import Path

from ...files import atomic
from ...support.conventions import LAST_RUN, LIGHT_FILE, WHITE
from ..options import OPTICS, optics_keywords


def remember_light(options: Namespace, run: Path) -> None:
    """Write the optics among the options into a run's folder, if there are any."""
    light = optics_keywords(options)
    if light:
        atomic.write_text(run / LIGHT_FILE, json.dumps(light, indent=2) + "\n")


def recall_light(options: Namespace) -> None:
    """Fill in the optics that the options lack, from the folder of a run or a sweep."""
    paths = [options.folder / LIGHT_FILE, options.folder / LAST_RUN / LIGHT_FILE]
    path = next((each for each in paths if each.is_file()), None)
    if path is None:
        return
    try:
        light = json.loads(path.read_bytes())
    except ValueError:
        light = None
    if not (isinstance(light, dict) and all(map(_is_an_option, light, light.values()))):
        raise ValueError(f"{path} is damaged. Delete it, and give the wavelength and the polarisers again")
    for name, value in light.items():
        if getattr(options, name, None) is None:
            setattr(options, name, value)


def _is_an_option(name: str, value: object) -> bool:
    numbers = value if isinstance(value, list) else [value]
    is_usable = all(isinstance(each, int | float) for each in numbers) or value in (WHITE, "x", "y", "z")
    return name in ("wavelength", *OPTICS) and is_usable
