"""Where the project's files lie."""

from pathlib import Path

ROOT = Path(__file__).parents[2]

MESHES = ROOT / "meshes"
TESTS = ROOT / "tests"
DATA = TESTS / "data"
