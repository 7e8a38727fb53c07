"""A plate's supports, loads and probes on its mesh: all that needs no section."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError

from ..meshes import PlateMesh
from .bases import PlateBasis
from .configurations import Configuration
from .constraints.drilling import spring_matrix
from .constraints.restraints import Constraints, held_sides
from .constraints.rigid_motions import RigidMotions
from .elements.interpolation import Interpolation
from .loading import Factors, Loading, LoadPattern, combined
from .side_loads import SideLoads, on_sides
from .unknowns import TRANSLATIONS, NodalUnknowns


@dataclass(frozen=True, eq=False)
class Layout:
    basis: PlateBasis
    constraints: Constraints
    springs: Mapping[str, FloatArray]
    """(d n,) for each name of a support: the stiffness of its springs."""
    support_names: tuple[str, ...]
    """The name of each support in turn, which may be empty."""
    motions: RigidMotions
    patterns: Mapping[str, LoadPattern]
    probes: Mapping[str, Interpolation]

    @property
    def mesh(self) -> PlateMesh:
        return self.basis.mesh

    @property
    def unknowns(self) -> NodalUnknowns:
        return self.basis.unknowns

    @property
    def has_weight(self) -> bool:
        return any(each.accelerations is not None for each in self.patterns.values())

    @property
    def held_sides(self) -> NDArray[np.bool_]:
        """For each side of a shell's elements: whether a support keeps it straight, and whether it
        is fixed in its plane."""
        return held_sides(self.constraints, np.any([x > 0 for x in self.springs.values()], axis=0))

    @cached_property
    def spring_matrices(self) -> dict[str, sparse.csr_array]:
        """(d n, d n) for each name of a support that has springs."""
        return {name: spring_matrix(self.mesh, each) for name, each in self.springs.items()}

    @cached_property
    def all_at_one(self) -> dict[str, float]:
        """The factors of every load, and of every support that prescribes more than zero."""
        moved = (
            self.support_names[x.support] for x in self.constraints.restraints if x.values.any()
        )
        return dict.fromkeys([*self.patterns, *moved], 1.0)

    def loading(
        self, factors: Factors, inertia: FloatArray | None = None, bows: FloatArray | float = 0.0
    ) -> Loading:
        """`inertia` is as in `PlateBasis.lumped_mass`, and None weighs each area as 1. `bows` are
        as in `DiscretePlate`."""
        terms = [(factors.get(name, 0.0), pattern) for name, pattern in self.patterns.items()]
        rest = np.zeros((len(self.mesh.points), self.unknowns.count))
        forces = sum((factor * pattern.forces for factor, pattern in terms), rest)
        arms = None
        if (accelerations := combined([(f, x.accelerations) for f, x in terms])) is not None:
            mass, moment = (1.0, 0.0) if inertia is None else inertia.T[:2, :, None]
            forces += self.unknowns.generalised(
                self.basis.nodal_integrals(mass * accelerations),
                self.basis.nodal_integrals(moment * np.cross(self.basis.normals, accelerations)),
            )
            if self.mesh.is_shell and np.any(moment):
                products = (moment * accelerations)[:, :, None] * self.basis.normals[:, None]
                arms = self.basis.nodal_integrals(products.reshape(-1, 9)).reshape(-1, 3, 3)
        if (sides := combined([(factor, each.edges) for factor, each in terms])) is not None:
            sides = on_sides(self.basis, sides, bows)
            forces += SideLoads(self.basis, sides).forces()
        scales = [factors.get(name, 0.0) for name in self.support_names]
        heat = combined([(factor, pattern.temperatures) for factor, pattern in terms])
        prescribed = self.constraints.prescribed(scales)
        return Loading(
            forces.ravel(),
            prescribed,
            heat if heat is not None and heat.any() else None,
            combined([(factor, pattern.pressures) for factor, pattern in terms]),
            sides,
            arms,
        )

    def require_held(self, factors: Factors) -> None:
        self.motions.require_held(self.loading(factors).forces, self.mesh)

    def require_loaded(self, factors: Factors) -> None:
        if self.loading(factors).is_zero:
            raise InputError("this analysis needs a load or a prescribed value. Add one.", "loads")

    def probe(self, displacements: FloatArray) -> dict[str, dict[str, float]]:
        """The unknowns at each probe, from those at the nodes (n, d)."""
        found = {}
        for name, (_, nodes, weights) in self.probes.items():
            values = (weights * displacements[nodes]).sum(axis=(1, 2)).tolist()
            found[name] = dict(zip(self.unknowns.names, values, strict=True))
        return found

    @cached_property
    def _shares(self) -> dict[str, sparse.csr_array]:
        names = np.array(self.support_names)
        return {
            name: self.constraints.share(names == name)
            for name in dict.fromkeys(self.support_names)
        }

    def reactions(
        self, forces: FloatArray, displacements: FloatArray, configuration: Configuration
    ) -> dict[str, FloatArray]:
        """(6,) for the supports of each name: their force on the plate, and its moment about the
        origin. `forces` are those of a `TrialState`."""
        totals = {}
        for name, share in self._shares.items():
            springs = self.spring_matrices.get(name)
            own = configuration.in_space(
                share @ forces - (0.0 if springs is None else springs @ displacements)
            )
            totals[name] = own.sum(axis=0)
            totals[name][3:] += np.cross(configuration.places, own[:, TRANSLATIONS]).sum(axis=0)
        return totals
