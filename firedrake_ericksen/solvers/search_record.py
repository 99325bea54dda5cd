"""Where the minimizer's search stands, which is what it needs to be resumed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..support.tables import Row

GIVEN = "given"
"""The name of a user's start."""

# The stages, as a history names them.
START = "start"
RELAXED = "relaxed"
MAIN = "main"
TRIAL = "trial"
ESCAPE = "escape"


@dataclass(frozen=True)
class SearchRecord:
    """What a search has done so far.

    Attributes
    ----------
    start
        The name of the start that is being tried, or None in the last descent.
    tried
        The names of those before it.
    was_relaxed, is_descending
        Whether that start has been through the first stage, and whether the best state is on its way down from it.
    has_candidate
        Whether the best state comes from a descent, and is no mere start.
    escapes
        The number of saddles that have been left.
    """

    start: str | None = None
    tried: tuple[str, ...] = ()
    was_relaxed: bool = False
    is_descending: bool = False
    has_candidate: bool = False
    escapes: int = 0

    def after(self, start: str | None, stage: str) -> "SearchRecord":
        """Return the record after an iteration of this stage, from this start."""
        before = self
        if start != self.start:
            tried = self.tried if self.start is None else (*self.tried, self.start)
            before = replace(self, start=start, tried=tried, was_relaxed=False)
        return replace(
            before,
            was_relaxed=before.was_relaxed or stage == RELAXED,
            is_descending=stage == MAIN,
            has_candidate=before.has_candidate or stage in (MAIN, ESCAPE),
            escapes=before.escapes + (stage == ESCAPE),
        )

    @classmethod
    def from_old_history(cls, history: Iterable[Row]) -> "SearchRecord | None":
        """Return the record for a run in format version 1 or 2, which saved none, or None for another solver's run."""
        record = None
        for row in history:
            if "stage" in row:
                # Version 1 had a single start, and no column for it.
                start = row.get("start", None if row["stage"] == MAIN else GIVEN)
                record = (record or cls()).after(start, row["stage"])
        return record
