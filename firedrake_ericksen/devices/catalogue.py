"""Typical values for common nematics. Samples and sources differ by 10% or more, and all vary with temperature."""

from typing import Any

MATERIALS: dict[str, dict[str, Any]] = {
    "5CB": {
        "temperature": 26.0,
        "splay": 6.2e-12,
        "twist": 3.9e-12,
        "bend": 8.2e-12,
        "permittivity": (18.5, 7.0),
        "refractive_index": (1.71, 1.53),
        "viscosity": 0.0777,
        "magnetic_anisotropy": 1.4e-6,
    },
    "E7": {
        "temperature": 20.0,
        "splay": 11.1e-12,
        "twist": 6.5e-12,
        "bend": 17.1e-12,
        "permittivity": (19.0, 5.2),
        "refractive_index": (1.74, 1.52),
        "viscosity": 0.25,
    },
    "MBBA": {
        "temperature": 25.0,
        "splay": 6.0e-12,
        "twist": 3.8e-12,
        "bend": 7.5e-12,
        "permittivity": (4.7, 5.4),
        "refractive_index": (1.77, 1.55),
        "viscosity": 0.109,
        "magnetic_anisotropy": 1.2e-6,
    },
}
