"""Warnings about material constants that seem to be in other units than the modulus.

The bounds here are chosen generously around real materials. They decide only whether to warn.
"""

import logging
import math

logger = logging.getLogger(__name__)

# For each common consistent system: its unit of stress in pascals, and of density in kg/m³.
_SYSTEMS = {
    "m, kg, s": (1.0, 1.0),
    "mm, tonne, s": (1e6, 1e12),
    "mm, g, ms": (1e6, 1e6),
    "mm, kg, ms": (1e9, 1e9),
    "in, lbf, s": (6895.0, 1.069e7),
}
# In these rarer systems, the usual mistakes would pass for rubber or lead. So they count only for a
# modulus of at least `_STIFF` pascals and a density of at most `_HEAVY` kg/m³.
_RARE_SYSTEMS = {
    "m, tonne, s": (1e3, 1e3),
    "mm, kg, s": (1e3, 1e9),
    "mm, g, s": (1.0, 1e6),
    "µm, kg, s": (1e6, 1e18),
    "cm, g, s": (0.1, 1e3),
    "cm, g, µs": (1e11, 1e3),
    "in, kip, s": (6.895e6, 1.069e10),
    "ft, lbf, s": (47.88, 515.4),
}
_STIFF, _HEAVY = 5e8, 9e3
# Plausible ranges in SI units: from a light foam to osmium, and from soft rubber to diamond.
_DENSITIES, _MODULI, _SOUND_SPEEDS = (10.0, 23e3), (1e5, 1.3e12), (15.0, 22e3)
# An isotropic solid below `_FOAM_DENSITY` is taken for a foam. Its modulus may be at most
# `_FOAM_FACTOR` times its density to the power of 1.5, in SI units.
_FOAM_DENSITY, _FOAM_FACTOR = 400.0, 2.5e5
# The smallest plausible strength over modulus. A ratio of up to 2 % falls below it if it is wrong
# by a factor of 1,000.
_LEAST_STRAIN = 2e-5
# The largest plausible thermal expansion per degree.
_MOST_EXPANSION = 2e-3


def warn_of(key: str, value: float, problem: str) -> None:
    logger.warning("%s = %g %s", key, value, problem)


def check_density(key: str, density: float, modulus: float, is_isotropic: bool) -> None:
    def is_real(stress: float, mass: float) -> bool:
        speed = math.sqrt(stress / mass)
        ranges = (mass, _DENSITIES), (stress, _MODULI), (speed, _SOUND_SPEEDS)
        is_too_stiff = is_isotropic and mass < _FOAM_DENSITY and stress > _FOAM_FACTOR * mass**1.5
        return all(low <= value <= high for value, (low, high) in ranges) and not is_too_stiff

    rare = _RARE_SYSTEMS.values()
    systems = [(x, y) for x, y in rare if modulus * x >= _STIFF and density * y <= _HEAVY]
    systems += _SYSTEMS.values()
    if not any(is_real(modulus * stress, density * mass) for stress, mass in systems):
        warn_of(
            key,
            density,
            f"and the modulus of {modulus:g} fit no material in any usual system of units. Steel's "
            "density is 7.85e-9 with MPa, mm and s, and 7850 with Pa, m and s.",
        )


def check_strength(key: str, strength: float, modulus: float) -> None:
    fix = "Give both in the same units."
    if strength >= modulus:
        problem = f"is not below the modulus of {modulus:g}, so it will never be reached."
        warn_of(key, strength, f"{problem} {fix}")
    elif strength < _LEAST_STRAIN * modulus:
        problem = f"is reached at a strain of {strength / modulus:.1g} (modulus {modulus:g})."
        warn_of(key, strength, f"{problem} {fix}")


def check_expansion(key: str, expansion: float) -> None:
    if abs(expansion) > _MOST_EXPANSION:
        problem = "is far above the expansion of any solid. Check its units: steel's is 12e-6."
        warn_of(key, expansion, problem)
