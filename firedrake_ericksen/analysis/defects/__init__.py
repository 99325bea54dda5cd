"""Finding and describing the defects of a state."""

from .defect import Defect
from .finder import defects_of, doubt_about, find_defects
from .survey import defect_level_set

__all__ = ["Defect", "defect_level_set", "defects_of", "doubt_about", "find_defects"]
