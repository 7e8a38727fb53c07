"""The factors on a yarn's strengths with which its fabric has the strengths that were measured."""

import logging
from typing import Self

import numpy as np
from pydantic import model_validator

from ..cells.cell import Cell
from ..full_field.solid_cell.stacked import StackedCell
from ..reduced.modal.training import SLOW
from ..section import storage
from ..section.cache import cached_arrays, content_key
from ..section.layer_training import TOLERANCE, unbreakable
from ..section.options import SectionOptions
from ..solver.newton import states_along
from ..stresses.fibre_samples import strains_under_forces
from ..toolkit import InputError, Positive, Spec, threaded_map, under
from .plies import checked_stack

logger = logging.getLogger(__name__)

# The strains of a test, over the elastic strain at the measured strength. Chosen: the fabric
# passes that strength in the fourth to sixth step.
STEPS = np.array([0.3, 0.6, 0.9, 1.03, 1.15, 1.3, 1.5, 1.75, 2.0])
# A factor beyond the first of these, or its inverse, gets a warning, and beyond the second an
# error. Chosen: the factors of the tested fabrics are from 0.9 to 1.3.
UNUSUAL_FACTOR, IMPOSSIBLE_FACTOR = 1.5, 4.0


class Calibration(Spec):
    """The measured strengths of a fabric along its warp, for `Woven.calibrate`."""

    Xt: Positive | None = None
    """The tensile strength, a stress. None leaves the yarn's as it is."""
    Xc: Positive | None = None
    """The compressive strength, a stress. None leaves the yarn's as it is."""

    @model_validator(mode="after")
    def _check_given(self) -> Self:
        if not (self.Xt or self.Xc):
            raise InputError("it is empty. Give Xt, Xc or both.")
        return self


def strength_factors(cell: Cell, angle: float, measured: Calibration) -> dict[str, float]:
    """Return the factor for each strength that is `measured`, in a thick stack of this cell, along
    an `angle` in radians. Rupture changes nothing before it starts, so one test gives a factor."""
    wanted = measured.model_dump(exclude_none=True)

    def run_tests() -> storage.NamedArrays:
        stack = checked_stack(cell)
        stack.homogenise()
        factors = threaded_map(lambda item: _factor(stack, angle, *item), wanted.items())
        return {"factors": np.array(factors)}

    key = storage.digest(f"{content_key(cell, SectionOptions())} {angle} {wanted}", {})
    factors = dict(zip(wanted, cached_arrays(key, run_tests)["factors"].tolist(), strict=True))
    for name, factor in factors.items():
        is_usual = max(factor, 1 / factor) <= UNUSUAL_FACTOR
        doubt = "" if is_usual else " That is unusual: check the value, and the weave's own."
        text = "To match calibrate.%s, the yarn's %s is multiplied by %.3g.%s"
        logger.log(logging.INFO if is_usual else logging.WARNING, text, name, name, factor, doubt)
    return factors


def _factor(stack: StackedCell, angle: float, name: str, strength: float) -> float:
    """Return the fibres' utilisation at which the stack carries the stress `strength`."""
    model = unbreakable(stack.nonlinear_model(stack.elastic_fields()), stack)
    force = (1 if name == "Xt" else -1) * strength * stack.cell.thickness
    under_forces = strains_under_forces(model.stiffness, angle)
    strains = np.outer(STEPS, force * under_forces[0])
    to_axes = np.linalg.inv((under_forces @ model.stiffness)[:, :3])
    loads, ratios = [0.0], [0.0]
    with under(name):
        for step, state in enumerate(states_along(model, strains, SLOW + STEPS, TOLERANCE)):
            forces = (model.elastic_resultants(state.strain) + state.offset)[0, :3] @ to_axes
            loads.append(forces[0] / force)
            ratios.append(model.fibre_ratios(state).max())
            if not 1 / IMPOSSIBLE_FACTOR < ratios[1] / STEPS[0] < IMPOSSIBLE_FACTOR:
                problem = (
                    f"the fabric's own strength is roughly {strength * STEPS[0] / ratios[1]:.1g}."
                )
                raise InputError(f"{problem} Give the measured one in the same units.")
            if loads[-1] >= 1:
                return float(np.interp(1, loads, ratios))
            # The next steps contract so that the forces across the coupon stay near zero.
            strains[step + 1 :] -= forces[1:] @ under_forces[1:]
        raise InputError(
            f"the fabric yields before it carries {strength:g}, however strong its fibres are. "
            "Check this value, the crimp of the weave, and the strengths of its matrix."
        )
