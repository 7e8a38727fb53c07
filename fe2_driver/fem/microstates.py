"""The microstates of all Gauss points, whichever sections they have."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sca_plate import Microstate, Response, Section
from sca_plate.toolkit import FloatArray, IntArray

from .gauss_points import GaussPoints


class AnyMicrostate(Protocol):
    """What a plate asks of a `Microstate`, whose points may then also be on other machines."""

    def trial(
        self, strain: ArrayLike, dt: float, temperature: ArrayLike | None = None
    ) -> Response: ...
    def commit(self) -> None: ...
    def maxima(self) -> dict[str, FloatArray]: ...
    def peaks(self) -> dict[str, NDArray[Any]]: ...
    def snapshot(self) -> FloatArray: ...
    def restore(self, snapshot: ArrayLike) -> None: ...


Fields = dict[str, NDArray[Any]]
MicrostateFactory = Callable[[Section, int], AnyMicrostate]

# An inelastic cell that is strained by more has collapsed: its laws are for small strain.
MAX_STRAIN = 1.0
# No cell is solved more closely than this.
ROUNDING = 1e-8


class Microstates:
    """One microstate for each inelastic section. An elastic one needs only its stiffness."""

    def __init__(self, points: GaussPoints, factory: MicrostateFactory | None) -> None:
        """Without a `factory` there are no microstates, and every section stays elastic."""
        self._points = points
        self._parts = {}
        self._levers = np.zeros(len(points))
        for number, section in enumerate(points.sections):
            if factory and not section.is_linear:
                own = np.flatnonzero(points.section_index == number)
                self._parts[f"microstate_{number}"] = own, factory(section, len(own))
                self._levers[own] = section.cell.thickness / 2
        self.is_elastic, self.is_final = not self._parts, True

    def trial(
        self,
        strains: FloatArray,
        dt: float,
        temperatures: FloatArray | None = None,
        tolerance: float | None = None,
    ) -> tuple[FloatArray, FloatArray] | None:
        """Resultants (g, c) and tangent (g, c, c), or None if any point fails.

        With a `tolerance` it is `Microstate.iterate`, which sets `is_final`.
        """
        elastic, self.is_final = self._points.stiffness, True
        free = 0 if temperatures is None else self._points.thermal_strains(temperatures)
        resultants = np.einsum("gij,gj->gi", elastic, strains - free)
        if self.is_elastic:
            return resultants, elastic
        at_faces = np.abs(strains[:, :3]) + np.abs(strains[:, 3:6]) * self._levers[:, None]
        if not at_faces[self._levers > 0].max() <= MAX_STRAIN:
            return None
        tangent = elastic.copy()
        for own, micro in self._parts.values():
            heat = _heat(temperatures, own)
            if tolerance is not None and _has(micro, "iterate"):
                response, is_final = cast(Microstate, micro).iterate(
                    strains[own], dt, heat[0] if heat else None, tolerance
                )
                self.is_final &= is_final
            else:
                response = micro.trial(strains[own], dt, *heat)
            if not response.converged.all():
                return None
            resultants[own], tangent[own] = response.resultants, response.tangent
        self._drop_rounding(resultants)
        return resultants, tangent

    def _drop_rounding(self, resultants: FloatArray) -> None:
        """A plate that is only bent need then not be solved for stretching, and the other way."""
        sizes = np.abs(resultants) / np.sqrt(np.einsum("gii->gi", self._points.stiffness))
        for part in (slice(0, 3), slice(3, None)):
            if sizes[:, part].max() < ROUNDING * sizes.max():
                resultants[:, part] = 0

    def commit(self) -> None:
        for _, micro in self._parts.values():
            micro.commit()

    def maxima(self) -> dict[str, FloatArray]:
        """(g,) for each measure that any law has, and zero at the points of the others."""
        return joined(len(self._points), ((own, x.maxima()) for own, x in self._parts.values()))

    def peaks(self, resultants: FloatArray, temperatures: FloatArray | None) -> Fields:
        """The same for `Section.peaks`, at the committed `resultants` (g, c)."""
        parts = []
        for number, section in enumerate(self._points.sections):
            own, micro = self._parts.get(f"microstate_{number}", (None, None))
            # A user's own stand-in for a microstate need not have this method.
            if own is not None and micro is not None and hasattr(micro, "peaks"):
                parts.append((own, micro.peaks()))
            else:
                own = np.flatnonzero(self._points.section_index == number)
                parts.append((own, section.peaks(resultants[own], *_heat(temperatures, own))))
        return joined(len(self._points), parts)

    def snapshot(self) -> Fields:
        """Under the name of each microstate, or under `name.part` if it is compact."""
        arrays: Fields = {}
        for name, (_, micro) in self._parts.items():
            if _has(micro, "compact_snapshot"):
                parts = cast(Microstate, micro).compact_snapshot()
                arrays |= {f"{name}.{key}": values for key, values in parts.items()}
            else:
                arrays[name] = micro.snapshot()
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, (own, micro) in self._parts.items():
            parts = {x.partition(".")[2]: arrays[x] for x in arrays if x.startswith(f"{name}.")}
            if _has(micro, "compact_snapshot"):
                cast(Microstate, micro).restore(arrays.get(name, parts))
            else:
                section = self._points.sections[self._points.section_index[own[0]]]
                micro.restore(arrays[name] if name in arrays else _table(section, len(own), parts))


def _table(section: Section, count: int, compact: Fields) -> FloatArray:
    micro = section.microstate(count)
    micro.restore(compact)
    return micro.snapshot()


def _has(micro: AnyMicrostate, method: str) -> bool:
    """Asks the class, since a stand-in that hands on other names would be bypassed."""
    return hasattr(type(micro), method)


def _heat(temperatures: FloatArray | None, own: IntArray) -> list[FloatArray]:
    """As an argument that is left out without any, since a user's stand-in need not take it."""
    return [temperatures[own]] if temperatures is not None and temperatures[own].any() else []


def joined(count: int, parts: Iterable[tuple[IntArray, Fields]]) -> Fields:
    fields: Fields = {}
    for own, part in parts:
        for name, values in part.items():
            fields.setdefault(name, np.zeros(count, values.dtype))[own] = values
    return fields
