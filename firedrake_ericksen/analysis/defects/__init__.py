"""Finding and describing the defects of a state."""

from .defect import Defect
from .finder import coarseness_warning, defects_of, find_defects
from .singularities import defect_level_set

__all__ = ["Defect", "coarseness_warning", "defect_level_set", "defects_of", "find_defects"]
