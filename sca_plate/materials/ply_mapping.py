"""The compiled return mapping of the `ply` law: flow in shear, and cracks across the fibres.

The equivalent shear stress is `f = sqrt(s . P s)`, and the plastic strain grows by `mu P s`:

    f^2 = s12^2 + s13^2 + a (s23^2 + (s22 - s33)^2 / 4),    mu = dg / Y(g + dg)

`g` is the equivalent plastic shear strain, and `Y` the shear curve. Each of the two cracks, normal
to axis 2 and to axis 3, adds an opening that is piecewise linear in its normal stress. So for a
given `dg` the stress follows from two linear equations, and Newton's method solves `f = Y` for it.

Plane stress is the same problem with no stiffness in the components 33, 23 and 13.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..toolkit import FloatArray
from ..toolkit.compiled import inlined, kernel

# The rows of the history. Plane stress has only those before `_SHEAR_23`. `_FLOW` is the plastic
# strain along 2, whose negative is that along 3. A `CRACK` is the largest opening so far, and
# `_OPENING` the sum of the present ones.
_FLOW, _SHEAR_12, EQUIVALENT, CRACK_2, _OPENING, _SHEAR_23, _SHEAR_13, CRACK_3 = range(8)
PLANE_HISTORY, SOLID_HISTORY = 5, 8

# The relative error of a return, and the larger margin within which a returned point then counts as
# elastic. Both are chosen far below the tolerance of a cell.
_TOLERANCE, _MARGIN = 1e-12, 1 + 1e-10

Triple = tuple[float, float, float]
Pair = tuple[float, float]


class Constants(NamedTuple):
    transverse: float
    """The weight `a` of the transverse stresses in the equivalent stress."""
    crack_stress: float
    crack_modulus: float
    """The slope of stress against opening in a growing crack."""
    curve: FloatArray
    """(segments, 3): `g` and `Y` at the start of each segment of the shear curve, and its slope."""


@inlined
def _on_curve(curve: FloatArray, g: float) -> Pair:
    """Return the flow stress and its slope at an equivalent plastic strain."""
    k = 0
    while k + 1 < len(curve) and curve[k + 1, 0] <= g:
        k += 1
    return curve[k, 1] + curve[k, 2] * (g - curve[k, 0]), curve[k, 2]


@inlined
def _trial(
    size: int, e: FloatArray, old: FloatArray, C: FloatArray, n: int, j: int
) -> tuple[Triple, Triple, Triple, Triple, Triple]:
    """Return one point's trial stresses (11, 22, 33) and (23, 13, 12), with both cracks shut, and
    its stiffnesses (11, 12, 13), (22, 23, 33) and (G23, G13, G12)."""
    e1, e2 = e[n, 0, j], e[n, 1, j] - old[n, _FLOW, j]
    c11, c12, c22, g12 = C[0, 0, j], C[0, 1, j], C[1, 1, j], C[size - 1, size - 1, j]
    c13 = c23 = c33 = g23 = g13 = e3 = s23 = s13 = 0.0
    if size == 6:
        c13, c23, c33, g23, g13 = C[0, 2, j], C[1, 2, j], C[2, 2, j], C[3, 3, j], C[4, 4, j]
        e3 = e[n, 2, j] + old[n, _FLOW, j]
        s23 = g23 * (e[n, 3, j] - old[n, _SHEAR_23, j])
        s13 = g13 * (e[n, 4, j] - old[n, _SHEAR_13, j])
    s11, s22 = c11 * e1 + c12 * e2 + c13 * e3, c12 * e1 + c22 * e2 + c23 * e3
    s33, s12 = c13 * e1 + c23 * e2 + c33 * e3, g12 * (e[n, size - 1, j] - old[n, _SHEAR_12, j])
    return (s11, s22, s33), (s23, s13, s12), (c11, c12, c13), (c22, c23, c33), (g23, g13, g12)


@inlined
def _crack_state(stress: float, limit: float) -> int:
    """Return 0 for a shut crack, 1 for an open one, and 2 for one that grows beyond its `limit`."""
    return 0 if stress <= 0 else 1 if stress <= _MARGIN * limit else 2


@inlined
def _crack_line(state: int, largest: float, law: Constants) -> Pair:
    """Return the opening at zero stress, and the compliance, of a crack in a `_crack_state`."""
    if state == 2:
        return -law.crack_stress / law.crack_modulus, 1 / law.crack_modulus
    return 0.0, state * largest / (law.crack_stress + law.crack_modulus * largest)


@inlined
def _transverse(
    trial: Triple, C: Triple, flow: float, largest: Pair, law: Constants, states: int
) -> tuple[Pair, Pair, Triple, int]:
    """Solve for s22 and s33, where the plastic strain along 2 grows by `flow (s22 - s33)`.

    Returns them, the cracks' openings, the symmetric matrix `M (I + C M)^-1` of their inelastic
    compliance `M`, and the two cracks' `states` as one number. The given `states` are tried first.
    """
    limit_2 = law.crack_stress + law.crack_modulus * largest[0]
    limit_3 = law.crack_stress + law.crack_modulus * largest[1]
    for attempt in range(12):
        o2, k2 = _crack_line(states % 3, largest[0], law)
        o3, k3 = _crack_line(states // 3, largest[1], law)
        m2, m3, det_M = k2 + flow, k3 + flow, k2 * k3 + flow * (k2 + k3)
        det_C = C[0] * C[2] - C[1] * C[1]
        scale = 1 / (1 + C[0] * m2 + C[2] * m3 - 2 * C[1] * flow + det_C * det_M)
        r2, r3 = trial[1] - C[0] * o2 - C[1] * o3, trial[2] - C[1] * o2 - C[2] * o3
        s2 = scale * ((1 + C[2] * m3 - C[1] * flow) * r2 - (C[1] * m3 - C[0] * flow) * r3)
        s3 = scale * ((1 + C[0] * m2 - C[1] * flow) * r3 - (C[1] * m2 - C[2] * flow) * r2)
        found = _crack_state(s2, limit_2) + 3 * _crack_state(s3, limit_3)
        if found == states:
            break
        # Two corrections nearly always find the states. After that, all nine are tried in turn.
        states = found if attempt < 2 else (states + 1) % 9
    softer = (
        (m2 + det_M * C[2]) * scale,
        -(flow + det_M * C[1]) * scale,
        (m3 + det_M * C[0]) * scale,
    )
    return (s2, s3), (o2 + k2 * s2, o3 + k3 * s3), softer, states


@inlined
def _update(
    size: int,
    strain: FloatArray,
    old: FloatArray,
    stiffness: FloatArray,
    law: Constants,
    results: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    """Do the work of `update`. A constant `size` lets the compiler drop the unused components."""
    (stress, tangent, new), a = results, law.transverse
    for n in range(len(strain)):
        for j in range(strain.shape[2]):
            trial, shear, along, across, G = _trial(size, strain, old, stiffness, n, j)
            largest = old[n, CRACK_2, j], old[n, CRACK_3, j] if size == 6 else 0.0
            states, dg, low, high = int(trial[1] > 0) + 3 * int(trial[2] > 0), 0.0, 0.0, np.inf
            for _ in range(100):  # Only a guard: the bracket of `dg` always shrinks.
                Y, slope = _on_curve(law.curve, old[n, EQUIVALENT, j] + dg)
                mu = dg / Y
                s, opening, softer, states = _transverse(
                    trial, across, mu * a / 4, largest, law, states
                )
                k23, k13, k12 = 1 / (1 + a * mu * G[0]), 1 / (1 + mu * G[1]), 1 / (1 + mu * G[2])
                s23, s13, s12, w = k23 * shear[0], k13 * shear[1], k12 * shear[2], s[0] - s[1]
                square = s12 * s12 + s13 * s13 + a * (s23 * s23 + w * w / 4)
                # `h` is the tangent at constant `mu`, times the direction of flow `P s`.
                v2, v3 = (across[0] - across[1]) * a * w / 4, (across[1] - across[2]) * a * w / 4
                x2 = a * w / 4 - softer[0] * v2 - softer[1] * v3
                x3 = -a * w / 4 - softer[1] * v2 - softer[2] * v3
                h2, h3 = across[0] * x2 + across[1] * x3, across[1] * x2 + across[2] * x3
                h23, h13, h12 = k23 * G[0] * a * s23, k13 * G[1] * s13, k12 * G[2] * s12
                work = (h2 - h3) * a * w / 4 + h23 * a * s23 + h13 * s13 + h12 * s12
                rate, excess = slope * square + (1 - slope * mu) * work, np.sqrt(square) - Y
                if not (excess > (_MARGIN - 1) * Y if dg == 0 else abs(excess) > _TOLERANCE * Y):
                    break
                low, high = (dg, high) if excess > 0 else (low, dg)
                dg += excess * square / rate
                dg = dg if low < dg < high else (low + high) / 2

            flow = mu * a * w / 4
            s11 = trial[0] - along[1] * (opening[0] + flow) - along[2] * (opening[1] - flow)
            stress[n, 0, j], stress[n, 1, j], stress[n, size - 1, j] = s11, s[0], s12
            new[n, _FLOW, j] = old[n, _FLOW, j] + flow
            new[n, _SHEAR_12, j] = old[n, _SHEAR_12, j] + mu * s12
            new[n, EQUIVALENT, j] = old[n, EQUIVALENT, j] + dg
            new[n, CRACK_2, j] = max(largest[0], opening[0])
            new[n, _OPENING, j] = opening[0] + opening[1]
            if size == 6:
                stress[n, 2, j], stress[n, 3, j], stress[n, 4, j] = s[1], s23, s13
                new[n, _SHEAR_23, j] = old[n, _SHEAR_23, j] + mu * a * s23
                new[n, _SHEAR_13, j] = old[n, _SHEAR_13, j] + mu * s13
                new[n, CRACK_3, j] = max(largest[1], opening[1])
            if not len(tangent):
                continue

            reduction = (1 - slope * mu) / rate if dg > 0 else 0.0
            h = along[1] * x2 + along[2] * x3, h2, h3, h23, h13, h12
            c2, c3 = (along[1], across[0], across[1]), (along[2], across[1], across[2])
            normal, moduli = (along, c2, c3), (k23 * G[0], k13 * G[1], k12 * G[2])
            for row in range(size):
                p = row if size == 6 or row < 2 else 5
                for column in range(size):
                    q = column if size == 6 or column < 2 else 5
                    value = moduli[p - 3] if p == q and p >= 3 else 0.0
                    if p < 3 and q < 3:
                        value = normal[p][q] - c2[p] * (softer[0] * c2[q] + softer[1] * c3[q])
                        value -= c3[p] * (softer[1] * c2[q] + softer[2] * c3[q])
                    tangent[n, row, column, j] = value - reduction * h[p] * h[q]


@kernel
def update(
    strain: FloatArray, old: FloatArray, stiffness: FloatArray, law: Constants, with_tangent: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the stress, the tangent and the new history. An unwanted tangent is an empty array."""
    count, size, m = strain.shape
    tangent = np.empty((count * with_tangent, size, size, m))
    results = np.empty_like(strain), tangent, np.empty_like(old)
    if size == 3:
        _update(3, strain, old, stiffness, law, results)
    else:
        _update(6, strain, old, stiffness, law, results)
    return results


@kernel
def stays_elastic(
    strain: FloatArray, old: FloatArray, stiffness: FloatArray, law: Constants
) -> NDArray[np.bool_]:
    """Find the cells (n,) in which nothing flows, and no crack is open before or after the step."""
    (count, size, m), is_elastic = strain.shape, np.ones(len(strain), np.bool_)
    for n in range(count):
        for j in range(m):
            s, shear = _trial(size, strain, old, stiffness, n, j)[:2]
            square = shear[1] ** 2 + shear[2] ** 2
            square += law.transverse * (shear[0] ** 2 + (s[1] - s[2]) ** 2 / 4)
            flow_stress = _MARGIN * _on_curve(law.curve, old[n, EQUIVALENT, j])[0]
            opens = s[1] > law.crack_stress * (old[n, CRACK_2, j] == 0)
            opens |= size == 6 and s[2] > law.crack_stress * (old[n, CRACK_3, j] == 0)
            if opens or old[n, _OPENING, j] != 0 or not square <= flow_stress**2:
                is_elastic[n] = False
                break
    return is_elastic
