"""Finding and describing the defects of a state."""

from .defect import Defect
from .finder import find_defects
from .survey import defect_level_set, regions

__all__ = ["Defect", "defect_level_set", "find_defects", "regions"]
