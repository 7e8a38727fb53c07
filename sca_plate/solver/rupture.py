"""Fibre rupture: what is left of a solved cell's resultants once the fibres of some plies break.

The cell itself is solved as if no fibre had broken, so it never softens, and every reduced method
applies. Its resultants are then divided among its plies, and each ply's part is reduced. "Fibre
rupture" in docs/theory.md has the equations.
"""

from dataclasses import replace

import numpy as np

from ..materials.axes import IN_PLANE, stress_rotation
from ..materials.base import checked_update
from ..toolkit import FloatArray
from .fibres import intact_fractions
from .model import CellModel
from .state import CellState


def ruptured(
    model: CellModel,
    start: CellState,
    state: CellState,
    dt: float,
    derivatives: tuple[FloatArray, FloatArray] | None = None,
) -> CellState:
    """Return a solved `state` with its new `ruptures`, and with their effect on its `offset`.

    `derivatives` are the tangent, which is changed in place, and the sensitivity of the solution.
    """
    if not (model.breaks and (fibres := model.fibres)):
        return state
    excess = (model.fibre_ratios(state) - 1) * fibres.breaks[:, None]
    state = replace(state, ruptures=np.maximum(start.ruptures, excess), offset=state.offset.copy())
    if not len(rows := np.flatnonzero(state.ruptures.any(axis=(1, 2)))):
        return state
    own = state.take(rows)
    # From here on, axis 1 holds a value and then its derivatives in the plate's strains, if any.
    totals = (model.elastic_resultants(own.strain) + own.offset)[:, None]
    sensitivity = np.zeros((len(rows), 0, model.unknown_count))
    fractions, slopes = (x[:, None] for x in intact_fractions(own.ruptures))
    if derivatives:
        totals = np.concatenate([totals, derivatives[0][rows].mT], axis=1)
        sensitivity = derivatives[1][rows].astype(float)
        slopes = (
            slopes * (excess > start.ruptures)[rows, None] * ratio_rates(model, own, sensitivity)
        )
        fractions = np.concatenate([fractions, slopes], axis=1)
    parts = _ply_resultants(model, start.take(rows), own, dt, sensitivity)
    if fibres.is_all_plies:
        # What the laws' points do not carry is in elastic resin, or is the error of the clusters.
        parts += (totals[..., :6] - parts.sum(axis=2))[:, :, None] / parts.shape[2]
    change = -parts.sum(axis=2)
    for group in np.flatnonzero(own.ruptures.any(axis=(0, 2))):
        ply, angle = fibres.plies[group], fibres.angles[[group]]
        to_fibres = stress_rotation(angle, 0 * angle)[0][np.ix_(IN_PLANE, IN_PLANE)]
        # A tape loses all its stress. A fabric keeps that along its other yarns.
        lost = np.diag([1.0, (fibres.plies == ply).sum() == 1, 1.0])
        exposed = (
            parts[:, :, ply] @ np.kron(np.eye(2), np.linalg.solve(to_fibres, lost @ to_fibres)).T
        )
        intact = _product(fractions[:, :, group, :1], fractions[:, :, group, 1:])
        parts[:, :, ply] += _product(intact, exposed) - exposed
    change += parts.sum(axis=2)
    state.offset[rows, :6] += change[:, 0]
    if derivatives:
        derivatives[0][rows, :6] += change[:, 1:].mT
    return state


def _product(first: FloatArray, second: FloatArray) -> FloatArray:
    """Multiply two values (n, 1 + k, ...), each with its k derivatives."""
    product = first[:, :1] * second
    product[:, 1:] += first[:, 1:] * second[:, :1]
    return product


def _point_rates(model: CellModel, sensitivity: FloatArray) -> list[FloatArray]:
    """Return the derivatives (n, k, c, m) of each law's strains in the plate's k strains."""
    count, size = sensitivity.shape[:2]
    if not size:
        return [np.zeros((count, 0, *x.points.stiffness.shape[1:])) for x in model.law.groups]
    loads = np.tile(np.eye(size, model.load_count), (count, 1))
    rates = model.point_strains(loads, sensitivity.reshape(len(loads), -1))
    return [each.reshape(count, size, *each.shape[1:]) for each in rates]


def ratio_rates(model: CellModel, state: CellState, sensitivity: FloatArray) -> FloatArray:
    """Return the derivatives (n, k, G, 2) of `CellModel.fibre_ratios` in the plate's strains."""
    assert model.fibres
    count, size = sensitivity.shape[:2]
    loads = np.broadcast_to(np.eye(size, model.load_count), (count, size, model.load_count))
    at_points, changes = model.fibre_strains(state), [np.zeros((count, size, 2, 0))]
    if at_points.size:
        strains = model.point_strains(state.strain, state.unknowns)
        inputs = model.law.groups, strains, state.histories, _point_rates(model, sensitivity)
        for group, strain, history, rates in zip(*inputs, strict=True):
            slopes = group.material._fibre_slopes(strain, history, group.points)
            changes.append(
                np.einsum("nsfcm,nkcm->nksfm", slopes, rates).reshape(count, size, 2, -1)
            )
    both = np.concatenate([loads, sensitivity], axis=2), np.concatenate(changes, axis=3)
    return model.fibres.rates(model.amplitudes(state), at_points, both)


def _ply_resultants(
    model: CellModel, start: CellState, state: CellState, dt: float, sensitivity: FloatArray
) -> FloatArray:
    """Return each ply's part (n, 1 + k, plies, 6) of the forces and moments, with its derivatives.
    It is the work of the stress at the ply's material points on the elastic fields."""
    assert model.fibres
    units = model.point_strains(np.eye(6, model.load_count), np.zeros((6, model.unknown_count)))
    strains = model.point_strains(state.strain, state.unknowns)
    inputs = model.law.groups, strains, start.histories, _point_rates(model, sensitivity), units
    works = []
    for group, strain, history, rates, unit in zip(*inputs, strict=True):
        results = group.law.update(strain, history, group.points, dt)
        stress, tangent, _ = checked_update(group.material, results, strain, history)
        changes = np.einsum("nabm,nkbm->nkam", tangent, rates)
        works.append(np.einsum("nkam,ram->nkmr", np.hstack([stress[:, None], changes]), unit))
    return model.fibres.volumes @ np.concatenate(works, axis=2)
