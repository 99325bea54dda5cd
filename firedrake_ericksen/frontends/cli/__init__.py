"""The `ericksen` program: its options, and what it does before Firedrake is imported."""

from .parser import build_parser
from .program import main

__all__ = ["build_parser", "main"]
