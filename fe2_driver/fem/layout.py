"""A plate's supports, loads and probes on its mesh: all that needs no section."""

from collections.abc import Mapping
from dataclasses import dataclass

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..meshes import PlateMesh
from .bases import PlateBasis
from .constraints import Constraints
from .rigid_motions import RigidMotions
from .unknowns import UNKNOWNS


@dataclass(frozen=True, eq=False)
class Layout:
    basis: PlateBasis
    constraints: Constraints
    motions: RigidMotions
    forces: FloatArray
    """(d n,): the loads at a load factor of one."""
    probes: Mapping[str, tuple[IntArray, FloatArray]]
    """The nodes and the weights of each probe's `interpolation`."""

    @property
    def mesh(self) -> PlateMesh:
        return self.basis.mesh

    @property
    def is_loaded(self) -> bool:
        return bool(self.forces.any() or self.constraints.prescribed.any())

    def require_held(self) -> None:
        self.motions.require_held(self.forces, self.mesh)

    def require_loaded(self) -> None:
        if not self.is_loaded:
            raise InputError("this analysis needs a load or a prescribed value. Add one.", "loads")

    def probe(self, displacements: FloatArray) -> dict[str, dict[str, float]]:
        """The unknowns at each probe, from those at the nodes (n, d)."""
        found = {}
        for name, (nodes, weights) in self.probes.items():
            values = (weights * displacements[nodes]).sum(axis=(1, 2)).tolist()
            found[name] = dict(zip(UNKNOWNS.names, values, strict=True))
        return found
