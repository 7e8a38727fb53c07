"""The elastic solution of a cell, under the plate's strains and under temperature."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit import FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticFields:
    """The *loads* of a cell are the plate's k strains less the free thermal ones, and then the two
    temperatures if the cell has `thermal` fields. Strains within it are less the thermal strain."""

    stiffness: FloatArray
    """(k, k): the elastic ABD-S."""
    concentration: FloatArray
    """(k, c, points or clusters): the strains under each unit strain of the plate."""
    free_strains: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(2, k): the plate's strains without resultants, under a unit rise at mid-thickness and under
    a unit difference between top and bottom. Empty if no material expands."""
    thermal: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(2, c, points or clusters): the strains that those two leave. Empty if all materials expand
    alike, so that none is left."""

    @property
    def components(self) -> int:
        return len(self.stiffness)

    @property
    def load_count(self) -> int:
        return self.components + len(self.thermal)

    @cached_property
    def load_fields(self) -> FloatArray:
        """(loads, c, points or clusters)"""
        parts = [self.concentration, self.thermal]
        return np.concatenate(parts) if len(self.thermal) else self.concentration

    def elastic_arrays(self) -> dict[str, Any]:
        """The arguments with which a model of the same points starts."""
        return {name: getattr(self, name) for name in ElasticFields.__dataclass_fields__}

    def loads(self, strain: FloatArray, temperature: ArrayLike | None = None) -> FloatArray:
        """(..., loads) from the plate's total strains (..., k) and its temperatures (..., 2)."""
        heat: FloatArray = np.zeros((*strain.shape[:-1], 2))
        if temperature is not None and len(self.free_strains):
            heat = np.asarray(temperature, dtype=float)
            strain = strain - heat @ self.free_strains
        return np.concatenate([strain, heat[..., : len(self.thermal)]], axis=-1)

    def temperature(self, loads: FloatArray) -> FloatArray:
        """(..., 2 or 0)"""
        return loads[..., self.components :]

    def elastic_resultants(self, loads: FloatArray) -> FloatArray:
        """(..., k), from loads or from strains."""
        return loads[..., : self.components] @ self.stiffness.T

    def work(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """(...): that of the elastic resultants of some loads on the strains of others."""
        return np.vecdot(self.elastic_resultants(first), second[..., : self.components])
