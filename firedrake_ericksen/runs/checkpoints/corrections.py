"""Saved runs whose script makes another energy today, since a `Material` was taken wrongly when they were made."""

from ...model.energy.terms import PlanarAnchoring, WeakAnchoring
from ...model.record import ProblemRecord

SURFACE_TERMS = WeakAnchoring.__name__, PlanarAnchoring.__name__


def corrected_since(record: ProblemRecord) -> str | None:
    """Return a sentence on what has been corrected since this problem was recorded, if anything has."""
    material = record.units.material
    if not material:
        return None
    faults = []
    if any(term.type in SURFACE_TERMS and "fixed_s" not in term.data for term in record.terms):
        faults.append("weak anchoring lowered s on the wall, and so acted as less than its strength in J/m^2")
    if material.get("flexoelectric") is not None and record.electrostatics is None:
        faults.append("the flexoelectric coefficients were dropped without electrodes")
    return f"the run was saved by an earlier release, in which {', and '.join(faults)}" if faults else None
