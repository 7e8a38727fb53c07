"""The elastic solution of a cell, under the plate's strains and under temperature."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit import FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticFields:
    """A cell's elastic stiffness, and its strain fields under unit loads.

    The *loads* are the plate's k strains less its free thermal strains, followed by the two
    temperatures if the cell has `thermal` fields. Strains in the cell exclude the thermal strain.
    """

    stiffness: FloatArray
    """(k, k): the elastic ABD-S matrix."""
    concentration: FloatArray
    """(k, c, points or clusters): the tensor `A`, or the strains under each unit plate strain."""
    free_strains: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(2, k): the plate's strains without resultants, under a unit rise at mid-thickness and under
    a unit difference between top and bottom. Empty if no material expands."""
    thermal: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(2, c, points or clusters): the strains that the two unit temperatures leave in a free cell.
    Empty if all materials expand alike."""

    @property
    def components(self) -> int:
        return len(self.stiffness)

    @property
    def load_count(self) -> int:
        return self.components + len(self.thermal)

    @cached_property
    def load_fields(self) -> FloatArray:
        """The strains (loads, c, points or clusters) under each unit load."""
        parts = [self.concentration, self.thermal]
        return np.concatenate(parts) if len(self.thermal) else self.concentration

    def elastic_arrays(self) -> dict[str, Any]:
        """Return these fields by name, as arguments for a `CellModel` on the same points."""
        return {name: getattr(self, name) for name in ElasticFields.__dataclass_fields__}

    def loads(self, strain: FloatArray, temperature: ArrayLike | None = None) -> FloatArray:
        """Return the loads (..., loads) for total strains (..., k) and temperatures (..., 2)."""
        heat: FloatArray = np.zeros((*strain.shape[:-1], 2))
        if temperature is not None and len(self.free_strains):
            heat = np.asarray(temperature, dtype=float)
            strain = strain - heat @ self.free_strains
        return np.concatenate([strain, heat[..., : len(self.thermal)]], axis=-1)

    def temperature(self, loads: FloatArray) -> FloatArray:
        """Return the temperatures (..., 2 or 0) among the loads."""
        return loads[..., self.components :]

    def elastic_resultants(self, loads: FloatArray) -> FloatArray:
        """Return the resultants (..., k) of an elastic cell under loads, or under strains alone."""
        return loads[..., : self.components] @ self.stiffness.T

    def work(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Return the work of the `first` loads' elastic resultants on the `second` strains."""
        return np.vecdot(self.elastic_resultants(first), second[..., : self.components])
