"""The compiled return mappings of von Mises plasticity, in plane stress and in 3-D.

In plane stress the kernels split stress into its mean `(sxx + syy) / 2`, its difference
`(sxx - syy) / 2` and its shear, in which both the elastic law and the yield function are diagonal.
The return is then one equation for the increment `dp` of the equivalent plastic strain,

    mean^2 / (Y + k_mean dp)^2 + 3 (difference^2 + shear^2) / (Y + k_shear dp)^2 = 1,

where `Y` is the yield stress, each `k` is a modulus plus the hardening, and the three parts
belong to the trial stress less the back stress. The history is the three plastic strains conjugate
to those parts, and the equivalent plastic strain.

In a solid the return is radial. The equation has no mean term, and so needs no iteration.
The history is the six plastic strains, and the equivalent one.

Each kernel is one pass over the m points with few outputs, which lets it vectorise.
"""

from typing import NamedTuple

import numpy as np

from ..toolkit import FloatArray
from ..toolkit.compiled import kernel

# A point that was returned to the yield surface must count as elastic at the same strain. This
# factor on the square of the yield stress is chosen to exceed the error that the return leaves.
_YIELD_MARGIN = 1 + 1e-10


class Constants(NamedTuple):
    bulk: float
    """The bulk modulus in plane stress: the mean stress over the sum of the two normal strains."""
    solid_bulk: float
    shear: float
    kinematic: float
    curve: FloatArray
    """(segments, 3): plastic strain and yield stress at the start of each segment; its slope."""


def update(
    law: Constants, strain: FloatArray, history: FloatArray, *, with_tangent: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the stress, the tangent and the new history. An unwanted tangent is an empty array."""
    count, size, m = strain.shape
    stress, new_history = np.empty_like(strain), np.empty_like(history)
    tangent = np.empty((count * with_tangent, size, size, m))
    compiled = _update_plane if size == 3 else _update_solid
    compiled(strain, history, law, stress, tangent, new_history)
    return stress, tangent, new_history


@kernel
def _trial(strain: FloatArray, history: FloatArray, law: Constants, trial: FloatArray) -> None:
    """Write the mean, difference and shear of the trial stress less the back stress."""
    back = law.kinematic / 3
    for j in range(strain.shape[1]):
        xx, yy, xy = strain[0, j], strain[1, j], strain[2, j]
        trial[0, j] = law.bulk * (xx + yy) - (law.bulk + law.kinematic) * history[0, j]
        trial[1, j] = law.shear * (xx - yy) - (law.shear + back) * history[1, j]
        trial[2, j] = law.shear * xy - (law.shear + back) * history[2, j]


@kernel
def _segments(
    trial: FloatArray, plastic_strain: FloatArray, law: Constants, line: FloatArray
) -> None:
    """Find by bisection the segment of the hardening curve on which each point's return ends.

    `line` (3, m) gets that segment's stress at dp = 0, its slope, and the dp at which it starts.
    """
    curve = law.curve
    for j in range(len(plastic_strain)):
        line[0, j] = curve[0, 1] + curve[0, 2] * plastic_strain[j]
        line[1, j] = curve[0, 2]
        line[2, j] = 0.0
    if len(curve) == 1:
        return
    for j in range(len(plastic_strain)):
        low, high = 0, len(curve)
        while high - low > 1:
            knot = (low + high) // 2
            step = curve[knot, 0] - plastic_strain[j]
            mean = trial[0, j] / (curve[knot, 1] + (law.bulk + law.kinematic) * step)
            rest = curve[knot, 1] + (3 * law.shear + law.kinematic) * step
            if step <= 0 or mean**2 + 3 * (trial[1, j] ** 2 + trial[2, j] ** 2) / rest**2 > 1:
                low = knot
            else:
                high = knot
        step = curve[low, 0] - plastic_strain[j]
        line[0, j] = curve[low, 1] - curve[low, 2] * step
        line[1, j] = curve[low, 2]
        line[2, j] = max(step, 0.0)


@kernel
def _improve_return(trial: FloatArray, law: Constants, line: FloatArray) -> int:
    """Take one Newton step on dp = `line[2]`, and count the points that need another.

    A point is done if its relative error was within 1e-6 before this step, which squares it.
    """
    unconverged = 0
    for j in range(trial.shape[1]):
        a, b = trial[0, j] ** 2, 3 * (trial[1, j] ** 2 + trial[2, j] ** 2)
        h1, h2 = line[1, j] + law.bulk + law.kinematic, line[1, j] + 3 * law.shear + law.kinematic
        u1, u2 = line[0, j] + h1 * line[2, j], line[0, j] + h2 * line[2, j]
        square = a * u2 * u2 + b * u1 * u1
        excess = np.sqrt(square) - u1 * u2
        step = excess * square / (a * h1 * u2 * u2 * u2 + b * h2 * u1 * u1 * u1)
        yields = line[2, j] > 0 or square > _YIELD_MARGIN * (u1 * u2) ** 2
        line[2, j] += step if yields else 0.0
        unconverged += excess > 1e-6 * u1 * u2
    return unconverged


@kernel
def _flow(
    trial: FloatArray, law: Constants, line: FloatArray, flow: FloatArray, moduli: FloatArray
) -> None:
    """Write the `flow` direction (3, m), and three `moduli` that the consistent tangent needs."""
    for j in range(trial.shape[1]):
        h1, h2 = line[1, j] + law.bulk + law.kinematic, line[1, j] + 3 * law.shear + law.kinematic
        moduli[0, j] = 1 / (line[0, j] + h1 * line[2, j])
        moduli[1, j] = 3 / (line[0, j] + h2 * line[2, j])
    for i in range(3):
        for j in range(trial.shape[1]):
            flow[i, j] = trial[i, j] * moduli[min(i, 1), j]
    for j in range(trial.shape[1]):
        h1, h2 = line[1, j] + law.bulk + law.kinematic, line[1, j] + 3 * law.shear + law.kinematic
        slope = h1 * moduli[0, j] * flow[0, j] ** 2
        slope += h2 * moduli[1, j] * (flow[1, j] ** 2 + flow[2, j] ** 2) / 9
        moduli[2, j] = line[0, j] / slope if line[2, j] > 0 else 0.0


@kernel
def _tangent(
    law: Constants, step: FloatArray, flow: FloatArray, moduli: FloatArray, tangent: FloatArray
) -> None:
    for row in range(3):
        for j in range(len(step)):
            mean = law.bulk * (1 - step[j] * law.bulk * moduli[0, j])
            shear = law.shear * (1 - step[j] * law.shear * moduli[1, j])
            w0 = law.bulk * moduli[0, j] * flow[0, j]
            w1 = law.shear * moduli[1, j] * flow[1, j] / 3
            w2 = law.shear * moduli[1, j] * flow[2, j] / 3
            # The weights of the mean, the difference and the shear in this row's stress.
            s0, s1, s2 = ((1.0, 1.0, 0.0), (1.0, -1.0, 0.0), (0.0, 0.0, 1.0))[row]
            reduction = moduli[2, j] * (s0 * w0 + s1 * w1 + s2 * w2)
            tangent[row, 0, j] = s0 * mean + s1 * shear - reduction * (w0 + w1)
            tangent[row, 1, j] = s0 * mean - s1 * shear - reduction * (w0 - w1)
            tangent[row, 2, j] = s2 * shear - reduction * w2


@kernel
def _stress(strain: FloatArray, history: FloatArray, law: Constants, stress: FloatArray) -> None:
    for j in range(strain.shape[1]):
        mean = law.bulk * (strain[0, j] + strain[1, j] - history[0, j])
        difference = law.shear * (strain[0, j] - strain[1, j] - history[1, j])
        stress[0, j] = mean + difference
        stress[1, j] = mean - difference
        stress[2, j] = law.shear * (strain[2, j] - history[2, j])


@kernel
def _update_plane(
    strain: FloatArray,
    history: FloatArray,
    law: Constants,
    stress: FloatArray,
    tangent: FloatArray,
    new_history: FloatArray,
) -> None:
    m = strain.shape[2]
    trial, line = np.empty((3, m)), np.empty((3, m))
    flow, moduli = np.empty((3, m)), np.empty((3, m))
    for n in range(len(strain)):
        _trial(strain[n], history[n], law, trial)
        _segments(trial, history[n, 3], law, line)
        for _ in range(100):  # Only a guard: dp rises monotonically to its root.
            if _improve_return(trial, law, line) == 0:
                break
        _flow(trial, law, line, flow, moduli)
        for i in range(3):
            for j in range(m):
                new_history[n, i, j] = history[n, i, j] + line[2, j] * flow[i, j]
        for j in range(m):
            new_history[n, 3, j] = history[n, 3, j] + line[2, j]
        _stress(strain[n], new_history[n], law, stress[n])
        if len(tangent):
            _tangent(law, line[2], flow, moduli, tangent[n])


@kernel
def _deviator(
    strain: FloatArray, history: FloatArray, law: Constants, deviator: FloatArray, size: FloatArray
) -> None:
    """Write the trial `deviator` less the back stress, and its `size` as a pure shear stress."""
    plastic = law.shear + law.kinematic / 3
    for a in range(3):
        for j in range(len(size)):
            mean = (strain[0, j] + strain[1, j] + strain[2, j]) / 3
            deviator[a, j] = 2 * (law.shear * (strain[a, j] - mean) - plastic * history[a, j])
        for j in range(len(size)):
            deviator[a + 3, j] = law.shear * strain[a + 3, j] - plastic * history[a + 3, j]
    for j in range(len(size)):
        square = 0.0
        for a in range(3):
            square += deviator[a, j] ** 2 / 2 + deviator[a + 3, j] ** 2
        size[j] = np.sqrt(square)


@kernel
def _radial_return(size: FloatArray, law: Constants, line: FloatArray, moduli: FloatArray) -> None:
    """Solve the radial return for dp, and write it into `line[2]`.

    `moduli` gets dp over the trial von Mises stress, and the tangent reduction along the deviator.
    """
    for j in range(len(size)):
        mises, slope = np.sqrt(3.0) * size[j], 3 * law.shear + law.kinematic + line[1, j]
        yields = line[2, j] > 0 or mises**2 > _YIELD_MARGIN * line[0, j] ** 2
        line[2, j] = (mises - line[0, j]) / slope if yields else 0.0
        moduli[0, j] = line[2, j] / mises if yields else 0.0
        moduli[1, j] = (3 * law.shear / mises) ** 2 * (1 / slope - moduli[0, j]) if yields else 0.0


@kernel
def _solid_tangent(
    law: Constants, deviator: FloatArray, moduli: FloatArray, tangent: FloatArray
) -> None:
    for a in range(6):
        for b in range(6):
            normal = a < 3 and b < 3
            unit = 2 * (a == b) - 2 / 3 if normal else 1.0 * (a == b)  # The deviatoric projector.
            elastic, across = law.solid_bulk * normal + law.shear * unit, 3 * law.shear**2 * unit
            for j in range(deviator.shape[1]):
                along = moduli[1, j] * deviator[a, j] * deviator[b, j]
                tangent[a, b, j] = elastic - across * moduli[0, j] - along


@kernel
def _solid_step(
    strain: FloatArray,
    history: FloatArray,
    law: Constants,
    scratch: FloatArray,
    new_history: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Update one cell. Return its `deviator` and `moduli`, as views of the zeroed `scratch`."""
    trial, line, deviator, moduli = scratch[:3], scratch[3:6], scratch[6:12], scratch[12:]
    _deviator(strain, history, law, deviator, trial[1])
    _segments(trial, history[6], law, line)
    _radial_return(trial[1], law, line, moduli)
    for a in range(6):
        flow = 1.5 if a < 3 else 3.0
        for j in range(strain.shape[1]):
            new_history[a, j] = history[a, j] + flow * moduli[0, j] * deviator[a, j]
    for j in range(strain.shape[1]):
        new_history[6, j] = history[6, j] + line[2, j]
    return deviator, moduli


@kernel
def _update_solid(
    strain: FloatArray,
    history: FloatArray,
    law: Constants,
    stress: FloatArray,
    tangent: FloatArray,
    new_history: FloatArray,
) -> None:
    m = strain.shape[2]
    scratch = np.zeros((14, m))
    for n in range(len(strain)):
        deviator, moduli = _solid_step(strain[n], history[n], law, scratch, new_history[n])
        for a in range(6):
            shear = 2 * law.shear if a < 3 else law.shear
            lame = law.solid_bulk - shear / 3 if a < 3 else 0.0
            for j in range(m):
                volume = strain[n, 0, j] + strain[n, 1, j] + strain[n, 2, j]
                stress[n, a, j] = lame * volume + shear * (strain[n, a, j] - new_history[n, a, j])
        if len(tangent):
            _solid_tangent(law, deviator, moduli, tangent[n])


@kernel
def flow_solid(
    law: Constants,
    strain: FloatArray,
    history: FloatArray,
    weight: float,
    sums: tuple[FloatArray, FloatArray],
    first: int,
) -> FloatArray:
    """Update 3-D points without forming their tangent matrices, and return the new history.

    From the point `first` on, `sums[0]` (n, 6, points) gets `weight` times the inelastic stress,
    and `sums[1]` (n, 8, points) gets the radial form of `weight` times the tangent reduction.
    """
    m = strain.shape[2]
    scratch, new_history = np.zeros((14, m)), np.empty_like(history)
    for n in range(len(strain)):
        deviator, moduli = _solid_step(strain[n], history[n], law, scratch, new_history[n])
        for a in range(6):
            inelastic, direction = sums[0][n, a, first:], sums[1][n, a, first:]
            shear = weight * (2 * law.shear if a < 3 else law.shear)
            for j in range(m):
                inelastic[j] = shear * new_history[n, a, j]
            for j in range(m):
                direction[j] = deviator[a, j]
        along, across = sums[1][n, 6, first:], sums[1][n, 7, first:]
        for j in range(m):
            square = 0.0
            for a in range(6):
                square += deviator[a, j] ** 2
            along[j] = weight * moduli[1, j] * square
        for j in range(m):
            across[j] = weight * 3 * law.shear**2 * moduli[0, j]
    return new_history


@kernel
def yield_ratio(strain: FloatArray, history: FloatArray, law: Constants) -> FloatArray:
    """Return each cell's largest ratio (n,) of trial von Mises stress to current yield stress."""
    count, size, m = strain.shape
    trial, unstressed, line = np.zeros((3, m)), np.zeros((3, m)), np.empty((3, m))
    deviator, squares, largest = np.empty((6, m)), np.empty(m), np.empty(count)
    # Non-negative floats sort like their bits. An integer maximum vectorises, and keeps a NaN.
    bits, largest_bits = squares.view(np.uint64), largest.view(np.uint64)
    for n in range(count):
        if size == 3:
            _trial(strain[n], history[n], law, trial)
        else:
            _deviator(strain[n], history[n], law, deviator, trial[1])
        _segments(unstressed, history[n, -1], law, line)
        for j in range(m):
            square = trial[0, j] ** 2 + 3 * (trial[1, j] ** 2 + trial[2, j] ** 2)
            squares[j] = square / (_YIELD_MARGIN * line[0, j] ** 2)
        most = np.uint64(0)
        for j in range(m):
            most = max(most, bits[j])
        largest_bits[n] = most
    return np.sqrt(largest)
