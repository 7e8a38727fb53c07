"""The resultants at which a cell first yields or fails."""

from dataclasses import dataclass

import numpy as np

from ..toolkit import RESULTANTS, FloatArray, InputError, IntArray, suggest
from .options import SectionOptions
from .section import Section

DIRECTIONS = 360


@dataclass(frozen=True)
class Envelope:
    """A closed curve of n points in the plane of two resultants, from `failure_envelope`."""

    names: tuple[str, str]
    """The two resultants, as in `RESULTANTS`. All others are zero."""
    resultants: FloatArray
    """(n, 2): their values at the first yield or failure. The last point is the first again."""
    modes: IntArray
    """(n,): an index into `FAILURE_MODES`."""
    materials: IntArray
    """(n,): the material that fails, as an index into `Section.material_names`."""
    caveats: tuple[str, ...] = ()
    """Why the curve may be wrong, as sentences."""


def failure_envelope(section: Section, first: str, second: str) -> Envelope:
    """Find where the utilisation of an elastic cell is 1, under two resultants together.

    Args:
        section: A section in which some material has a strength or a yield stress.
        first: The name of a resultant, such as `"Nxx"`.
        second: The name of another.

    Raises:
        InputError: If a name is unknown or repeated, or if the section has no such limit.
    """
    pair = envelope_columns(section.options, first, second)
    alone = section.peaks(np.kron(np.eye(section.options.components)[pair], [[1], [-1]]))
    if "utilisation" not in alone:
        raise InputError("no material has a strength. Give `strength`, `yield_stress` or `Xt`.")
    # Equal steps of angle then give about equal steps along the curve, in any units.
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS + 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    sizes = alone["utilisation"].reshape(2, 2)
    if not sizes.all():
        raise InputError(
            "one of these resultants does not stress any material that has a strength."
        )
    loads = np.zeros((len(angles), section.options.components))
    loads[:, pair] = directions / np.where(directions >= 0, *sizes.T)
    peaks = section.peaks(loads)
    loads /= np.maximum(peaks["utilisation"], 1e-6)[:, None]
    limits = loads[:, pair] + 0.0
    names = RESULTANTS[pair[0]], RESULTANTS[pair[1]]
    caveats = *section.caveats, *section.caveats_under(loads, at_limits=True)
    return Envelope(names, limits, peaks["failure_mode"], peaks["failure_material"], caveats)


def envelope_columns(options: SectionOptions, first: str, second: str) -> list[int]:
    known = [name.casefold() for name in RESULTANTS]
    for name in (first, second):
        if str(name).strip().casefold() not in known:
            raise InputError(f"{name!r} is not a resultant. {suggest(name, RESULTANTS)}")
    pair = [known.index(name.strip().casefold()) for name in (first, second)]
    if pair[0] == pair[1]:
        raise InputError(f"{first!r} is given twice. Name two different resultants.")
    if max(pair) >= options.components:
        raise InputError('a Kirchhoff section has no shear forces. Set theory = "mindlin".')
    return pair
