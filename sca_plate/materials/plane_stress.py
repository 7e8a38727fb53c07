"""Plane stress for a law that is written in 3-D only.

In a plate cell the stresses zz, yz and xz vanish at every material point, and the plate's
transverse shear force stays elastic. So the three matching strains are unknowns of each point.
Newton's method finds them, and they are then condensed out of the tangent.

The law's 3-D strain is a matrix `B` times six numbers: the three in-plane strains `e`, and three
unknowns `x`. `B` gives each `e` the out-of-plane strain that an elastic material would have, so `x`
changes only in an inelastic step. `B` also scales `x` so that its norm is the energy norm.
"""

import numpy as np
from numpy.linalg import norm

from ..toolkit import FloatArray
from .axes import IN_PLANE, TRANSVERSE, strain_rotation
from .base import InelasticMaterial, MaterialPoints, checked_update, solid_points

# The out-of-plane stress that a point may keep, relative to its strain and stress in the energy
# norm. Chosen as a tenth of a cell's tolerance, so that the cell's iterations do not notice it.
TOLERANCE = 1e-9
# The most calls of the law in one update. Chosen, not fitted: it leaves room for a line search, and
# for a law whose tangent is only approximate.
MAX_EVALUATIONS = 60
# This fraction of the elastic stiffness keeps a point without any stiffness solvable. Chosen to lie
# between rounding and `TOLERANCE`.
LEAST_STIFFNESS = 1e-12


class PlaneStress:
    """Wraps a 3-D law at m material points, whose fibres have a `tilt` (m,) out of the plate.

    Its methods are those of an `InelasticMaterial` with three components. Its history is the 3-D
    law's, followed by the three unknowns `x`.
    """

    def __init__(self, material: InelasticMaterial, tilt: FloatArray) -> None:
        self._material, self._points = material, solid_points(material, len(tilt))
        self.history_size = (material.solid_history_size or material.history_size) + 3
        self._compliance = material.compliance()
        self._stiffness = np.linalg.inv(self._compliance)
        rotation = strain_rotation(np.zeros_like(tilt), tilt)
        inside, outside = rotation[:, :, IN_PLANE], rotation[:, :, [2, *TRANSVERSE]]
        root = np.linalg.cholesky(outside.mT @ self._stiffness @ outside)
        outside = outside @ np.linalg.inv(root).mT
        inside = inside - outside @ (outside.mT @ self._stiffness @ inside)
        self._basis = np.concatenate([inside, outside], axis=2)  # `B`, as (m, 6, 6).

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the stress, the consistent tangent and the new history.

        They are NaN at a point that does not converge, so that the cell cuts its step or fails.
        """
        (count, _, m), basis = strain.shape, self._basis
        stress, tangent = np.full_like(strain, np.nan), np.full((count, 3, 3, m), np.nan)
        new_history, rows = np.full_like(history, np.nan), np.arange(count)
        # The unknowns, their last step and the residual before that step are kept only for `rows`,
        # the cells in which some point has not converged yet.
        x, step = history[:, -3:].mT.copy(), np.zeros((count, m, 3))
        before = np.full((count, m, 3), np.inf)
        for evaluation in range(MAX_EVALUATIONS):
            solid, start = self._solid_strain(strain[rows], x.mT), history[rows, :-3]
            results = self._material.update(solid, start, self._points, dt)
            sigma, moduli, end = checked_update(self._material, results, solid, start)
            forces = np.einsum("mab,nam->nmb", basis, sigma)
            matrix = basis.mT @ np.ascontiguousarray(np.moveaxis(moduli, 3, 1)) @ basis
            residual, error = forces[..., 3:], norm(forces[..., 3:], axis=2)
            energy = (self._stiffness @ solid) * solid + (self._compliance @ sigma) * sigma
            # The size includes the old x, since both energies vanish as a damaged point unloads.
            size = np.sqrt(np.abs(energy.sum(axis=1))) + norm(history[rows, -3:], axis=1)
            # One solve gives the Newton step, and the derivative of x with respect to e.
            right = np.concatenate([residual[..., None], matrix[..., 3:, :3]], axis=3)
            slopes = -np.linalg.solve(matrix[..., 3:, 3:] + LEAST_STIFFNESS * np.eye(3), right)

            has_converged = error <= TOLERANCE * size
            condensed = np.concatenate([forces[..., :3, None], matrix[..., :3, :3]], axis=3)
            condensed += matrix[..., :3, 3:] @ slopes
            condensed[~has_converged] = np.nan
            condensed = np.moveaxis(condensed, 1, 3)
            stress[rows], tangent[rows] = condensed[:, :, 0], condensed[:, :, 1:]
            variables = np.concatenate([end, x.mT], axis=1)
            new_history[rows] = np.where(has_converged[:, None], variables, np.nan)
            if has_converged.all():
                break

            # The line search of the cell's own solver: go back by half of the last step if the
            # residual has grown and the step has overshot the minimum of the energy. That is
            # so if the energy rises at its end over half as steeply as it fell at its start.
            is_accepted = error < norm(before, axis=2)
            if evaluation:
                is_accepted |= np.vecdot(residual, step) < -0.5 * np.vecdot(before, step)
            newton = _limited(slopes[..., 0], residual, size)
            step = np.where(is_accepted[..., None], newton, step / 2) * ~has_converged[..., None]
            x += np.where(is_accepted[..., None], step, -step)
            before = np.where(is_accepted[..., None], residual, before)
            if not (moves := (norm(step, axis=2) > 0).any(axis=1)).any():
                break
            rows, x, step, before = rows[moves], x[moves], step[moves], before[moves]
        return stress, tangent, new_history

    def _solid_strain(self, strain: FloatArray, x: FloatArray) -> FloatArray:
        """Return the strain (n, 6, m) in the material's axes, from `e` and `x`, each (n, 3, m)."""
        both = np.concatenate([strain, x], axis=1)
        return np.ascontiguousarray(np.einsum("mab,nbm->nam", self._basis, both))

    def _yield_ratio(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> FloatArray:
        solid = self._solid_strain(strain, history[:, -3:])
        return self._material._yield_ratio(solid, history[:, :-3].copy(), self._points, dt)

    def _stress_and_history(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray]:
        return self.update(strain, history, points, dt)[::2]

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        return self._material.fields(history[:, :-3])


def _limited(step: FloatArray, residual: FloatArray, size: FloatArray) -> FloatArray:
    """Shorten Newton steps (n, m, 3) to the `size` of the strain, and reverse any that go uphill.

    Both safeguards are for a law that softens, whose stiffness may be zero or negative.
    """
    factor = size / np.maximum(np.maximum(norm(step, axis=2), size), np.finfo(float).tiny)
    return step * np.where(np.vecdot(residual, step) > 0, -factor, factor)[..., None]
