"""Failure envelopes: the resultants at which a cell first yields or fails, and its fibres break."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray

from ..paths.control import MAX_CUTS, MAX_ITERATIONS, MAX_STRAIN
from ..toolkit import RESULTANTS, FloatArray, InputError, IntArray, suggest
from ..toolkit.logs import filtering_logs
from .microstate import Microstate
from .section import Section

# The number of load directions on an envelope: one for each degree.
DIRECTIONS = 360
# The constants below are chosen, not fitted.
# A cell that can break is loaded in every ninth of the directions, which keeps the diagonals.
STRIDE = 9
# The normal and shear strains at which loading ends without a rupture. A shear test ends at 5 %,
# and a tape under compression across its fibres has reached its strength by 10 %.
STRAIN_LIMITS = np.array([0.1, 0.1, 0.05])
# The fraction of the elastic limit at which loading starts, and the largest growth in one step.
FIRST_STEP, GROWTH = 0.15, 1.6
# Loading ends within this fraction below the limit, and the rest is extrapolated.
SHORTFALL = 0.004
# The relative error in the direction of the resultants, and the most steps, counting repeated ones.
TOLERANCE, MAX_STEPS = 1e-4, 40


@dataclass(frozen=True)
class Envelope:
    """A closed curve of n points in the plane of two resultants, from `failure_envelope`."""

    names: tuple[str, str]
    """The names of the two resultants, from `RESULTANTS`. All other resultants are zero."""
    resultants: FloatArray
    """(n, 2): the two resultants at first yield or failure. The last point repeats the first."""
    modes: IntArray
    """(n,): the mode of failure, as an index into `FAILURE_MODES`."""
    materials: IntArray
    """(n,): the material that fails, as an index into `Section.material_names`."""
    caveats: tuple[str, ...] = ()
    """Sentences that say why the curve may be wrong."""
    fibre_resultants: FloatArray | None = None
    """(n, 2): a second closed curve, at the first fibre failure. None without fibre strengths, and
    with a shear force. If the fibres can break, all but every ninth point are interpolated."""
    fibres_break: NDArray[np.bool_] | None = None
    """(n,): whether the fibres fail at each point of that curve. If not, the point is the largest
    load with them intact, up to 5 % shear strain or 10 % normal strain."""


def failure_envelope(section: Section, first: str, second: str) -> Envelope:
    """Find where the utilisation of an elastic cell is 1, under two resultants together.

    If fibres have a strength, also find where the `fibre_utilisation` is 1. A cell whose fibres can
    break is loaded up to there, which takes as long as about 40 load paths.

    Args:
        section: A section in which some material has a strength or a yield stress.
        first: The name of a resultant, such as `"Nxx"`.
        second: The name of a different resultant.

    Raises:
        InputError: If a name is unknown or repeated, or if the section has no such limit.
    """
    pair, size = [_column(first), _column(second)], section.options.components
    if pair[0] == pair[1]:
        raise InputError(f"{first!r} is given twice. Name two different resultants.")
    if max(pair) >= size:
        raise InputError('a Kirchhoff section has no shear forces. Set theory = "mindlin".')
    alone = section.peaks(axes := np.kron(np.eye(size)[pair], [[1], [-1]]))
    if "utilisation" not in alone:
        raise InputError("no material has a strength. Give `strength`, `yield_stress` or `Xt`.")
    on_axes = alone["utilisation"]
    if not on_axes.all():
        raise InputError("one of these resultants stresses no material that has a strength.")
    loads = _around(axes / on_axes[:, None])
    peaks = section.peaks(loads)
    # Where nothing fails, a chosen floor ends the curve at a million times the limits on the axes.
    loads /= np.maximum(peaks["utilisation"], 1e-6)[:, None]
    limits = loads[:, pair] + 0.0
    names = RESULTANTS[pair[0]], RESULTANTS[pair[1]]
    caveats = *section.caveats, *section.caveats_under(loads, at_limits=True)
    envelope = Envelope(names, limits, peaks["failure_mode"], peaks["failure_material"], caveats)
    # A plate cell never fails under a shear force, so a curve of its fibres would mislead.
    if "fibre_utilisation" not in alone or max(pair) >= 6:
        return envelope
    loads, breaks = _fibre_curve(section, axes)
    if not breaks.all():
        caveats += (
            "In some directions the fibres do not fail. Their curve there is the largest load "
            "that was found up to 5 % shear strain or 10 % normal strain.",
        )
    if not section._model.breaks:
        caveats += ("The curve of fibre failure is for a cell whose matrix stays elastic.",)
    fibres = loads[:, pair] + 0.0
    return replace(envelope, caveats=caveats, fibre_resultants=fibres, fibres_break=breaks)


def fibre_limits(section: Section, resultants: ArrayLike) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Raise each row of resultants in proportion, from the unloaded state, until fibres break.

    A section with the law `Ply` cracks and flows on the way. Any other is taken as elastic.

    Args:
        section: A section whose fibres have a strength.
        resultants: (n, c): the loads, as in `RESULTANTS`. Shear forces are ignored.

    Returns:
        The factor (n,) on each row, and whether fibres break there (n,). If they do not, it is the
        largest factor up to 5 % shear strain or 10 % normal strain.

    Raises:
        InputError: If no fibres have a strength, or a row has neither a force nor a moment.
    """
    if "fibre_utilisation" not in section.peaks(resultants):
        raise InputError("no fibres have a strength. Give `Xt` and `Xc`.")
    loads = np.array(resultants, dtype=float) * (np.arange(len(section.stiffness)) < 6)
    if not loads.any(axis=1).all():
        raise InputError("a row has neither a force nor a moment. Remove it.", "resultants")
    find = _loaded_limits if section._model.breaks else _elastic_limits
    # The search strains the cell up to rupture, far beyond the given resultants. Warnings about
    # such strains, as at the end of a hardening curve, would mislead, so they are dropped.
    with filtering_logs(lambda _: False, "sca_plate"):
        limits, breaks = find(section, loads)
    return np.vecdot(limits, loads) / np.vecdot(loads, loads), breaks


def _around(on_axes: FloatArray) -> FloatArray:
    """Return loads (n, c) all around the four `on_axes`, which are positive and negative in turn.

    Each axis is scaled by its own limit, so equal angles give about equal steps along a curve.
    """
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS + 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    return np.maximum(np.kron(directions, [1, -1]), 0) @ on_axes


def _fibre_curve(section: Section, axes: FloatArray) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Return the resultants (n, c) at fibre failure, and whether the fibres do fail there."""
    if not section._model.breaks:
        return _elastic_limits(section, _around(_elastic_limits(section, axes)[0]))
    # The steps beyond a rupture are taken back, so the notice of broken fibres does not apply.
    with filtering_logs(lambda record: record.levelno >= logging.WARNING, "sca_plate"):
        directions = _around(_loaded_limits(section, axes)[0])[:-1:STRIDE]
        loads, breaks = _loaded_limits(section, directions)
    before, rest = np.divmod(np.arange(DIRECTIONS + 1), STRIDE)
    before, after = before % len(loads), (before + (rest > 0)) % len(loads)
    between = loads[before] + (rest / STRIDE)[:, None] * (loads[after] - loads[before])
    return between, breaks[before] & breaks[after]


def _strain_ratios(section: Section, strains: FloatArray) -> FloatArray:
    """Return the largest strain (n,) at either face, or in transverse shear, over its limit."""
    at_faces = np.abs(strains[:, :3]) + np.abs(strains[:, 3:6]) * section.cell.thickness / 2
    ratios = np.hstack([at_faces / STRAIN_LIMITS, np.abs(strains[:, 6:]) / STRAIN_LIMITS[2]])
    return np.asarray(ratios.max(axis=1))


def _elastic_limits(section: Section, loads: FloatArray) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Scale the loads to the elastic cell's fibre failure, or else to the `STRAIN_LIMITS`."""
    fibres = section.peaks(loads)["fibre_utilisation"]
    strains = _strain_ratios(section, np.linalg.solve(section.stiffness, loads.T).T)
    return loads / np.maximum(fibres, strains)[:, None], fibres >= strains


def _loaded_limits(section: Section, loads: FloatArray) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Load a batch of cells in these proportions, until their fibres are about to break.

    Each step prescribes the strain on which the load does work, so a cell may flow at a constant
    load. A step that breaks fibres, or finds no equilibrium, is taken back and shortened.
    """
    loads, count = _elastic_limits(section, loads)[0], len(loads)
    microstate, strains = section.microstate(count), np.zeros_like(loads)
    heading = np.linalg.solve(section.stiffness, loads.T).T
    steps, (factors, peaks, fibres, ratios) = np.full(count, FIRST_STEP), np.zeros((4, count))
    reached, is_active = np.zeros(count), np.ones(count, bool)
    for _ in range(MAX_STEPS):
        before, guess = microstate.snapshot(), strains + (steps * is_active)[:, None] * heading
        new, new_factors, is_solved = _balanced(section, microstate, loads, guess, strains)
        microstate.commit()
        new_fibres = microstate.peaks()["fibre_utilisation"]
        new_ratios = np.maximum(new_fibres, _strain_ratios(section, new))
        is_kept = is_active & is_solved & (new_fibres <= 1) & (new_ratios <= 1 + SHORTFALL)
        microstate.restore(np.where(is_kept[:, None], microstate.snapshot(), before))
        rates = np.maximum((new_ratios - ratios) / steps, np.finfo(float).eps)
        heading[is_kept] = ((new - strains) / steps[:, None])[is_kept]
        for kept, values in (
            (strains, new),
            (factors, new_factors),
            (fibres, new_fibres),
            (ratios, new_ratios),
            (reached, reached + steps),
        ):
            kept[is_kept] = values[is_kept]
        peaks = np.maximum(peaks, factors)
        aimed = np.where(is_solved, (1 - SHORTFALL / 2 - ratios) / rates, 0)
        shorter, longer = np.maximum(aimed, steps / 2), np.minimum(aimed, (GROWTH - 1) * reached)
        is_active &= (ratios < 1 - SHORTFALL) & (is_kept | (steps > reached / 2**MAX_CUTS))
        steps = np.where(is_active, np.where(is_kept, longer, shorter), steps)
        if not is_active.any():
            break
    # A step beyond a rupture may find no equilibrium nearby, and so end twice as far from it.
    breaks = fibres >= 1 - 2 * SHORTFALL
    return loads * (peaks / np.where(breaks, fibres, 1))[:, None], breaks


def _balanced(
    section: Section, microstate: Microstate, loads: FloatArray, guess: FloatArray, last: FloatArray
) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
    """Find strains whose resultants are multiples of the `loads`, at the work of the `guess`.

    Return them, the multiples, and which points converged. The others are tried at their `last`
    strains, so that the microstate can be committed.
    """
    unit, (count, size) = np.sqrt(np.diag(section.stiffness)), loads.shape
    lengths = norm(loads / unit, axis=1)
    along = loads / unit / lengths[:, None]
    parallel = along[:, :, None] * along[:, None]
    across = np.eye(size) - parallel
    best, step, errors = guess.copy(), np.zeros_like(guess), np.full(count, np.inf)
    factors, is_solved = np.zeros(count), np.zeros(count, bool)
    for _ in range(MAX_ITERATIONS):
        is_near = _strain_ratios(section, best + step) < MAX_STRAIN / STRAIN_LIMITS[0]
        response = microstate.trial(np.where(is_near[:, None], best + step, last))
        resultants = response.resultants / unit
        excess = np.einsum("nij,nj->ni", across, resultants)
        is_better = is_near & response.converged & ~is_solved & (norm(excess, axis=1) < errors)
        best[is_better], errors[is_better] = (
            (best + step)[is_better],
            norm(excess, axis=1)[is_better],
        )
        factors[is_better] = (np.vecdot(resultants, along) / lengths)[is_better]
        if (is_solved := errors <= TOLERANCE * factors * lengths).all():
            return best, factors, is_solved
        # The small shift keeps a perfectly plastic tangent solvable, as in `MixedControl`.
        tangent = np.nan_to_num(response.tangent) / np.outer(unit, unit) + 1e-9 * np.eye(size)
        matrix = (across @ tangent @ across + parallel)[is_better]
        step /= 2
        step[is_better] = -np.linalg.solve(matrix, excess[is_better, :, None])[..., 0] / unit
        step[is_solved] = 0
    microstate.trial(strains := np.where(is_solved[:, None], best, last))
    return strains, factors, is_solved


def _column(name: str) -> int:
    for column, known in enumerate(RESULTANTS):
        if known.casefold() == str(name).strip().casefold():
            return column
    raise InputError(f"{name!r} is not a resultant. {suggest(name, RESULTANTS)}")
