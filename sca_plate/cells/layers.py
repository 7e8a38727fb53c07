"""One layer of a stack: of a material, or of a cell that stands for one."""

import logging
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import PlainValidator, model_validator

from ..materials.base import AnyMaterial, Material
from ..toolkit import InputError, Number, Positive, Spec, under
from ..toolkit.logs import each_message_once
from .cell import Cell, CellSpec

logger = logging.getLogger(__name__)

# With fewer plies of a plain weave, their free faces lower the modulus by more than 5 %.
FEWEST_PLIES = 2.5


def _any_cell(value: Any) -> Cell | CellSpec:
    return value if isinstance(value, Cell) else CellSpec.from_table(value)


class Layer(Spec):
    """A sheet in a stack of layers. Give either `material` or `cell`."""

    # The solver is built on the cells, so the package hands it to them when it is imported.
    _homogenise: ClassVar[Callable[[Cell], Material]]

    material: AnyMaterial | None = None
    """The layer's `Material`."""
    cell: Annotated[Cell | CellSpec, PlainValidator(_any_cell)] | None = None
    """A cell, such as one `Woven` ply. It is homogenised as an elastic ply inside a thick stack of
    its like, and the stresses in its own materials are recovered."""
    thickness: Positive | None = None
    """The thickness, a length. With a `cell`, None means the cell's."""
    angle: Number = 0.0
    """The direction of the material's axis 1, or of the cell's x, in degrees anticlockwise from
    x."""

    @model_validator(mode="after")
    def _check_filled(self) -> Self:
        if self.cell is not None and self.material is not None:
            raise InputError("this does not go with `material`. Remove one of the two.", "cell")
        if self.cell is None and self.material is None:
            raise InputError("this key is missing. Add it, or `cell`.", "material")
        if self.cell is None and self.thickness is None:
            raise InputError("this key is missing. Add it.", "thickness")
        return self


@each_message_once()
def resolved_layers(layers: Sequence[Layer]) -> list[tuple[Material, float]]:
    """The material and the thickness of each."""
    plies: dict[int, tuple[Material, float]] = {}
    for index, layer in enumerate(layers):
        if layer.cell is not None and id(layer.cell) not in plies:
            with under(index, "cell"):
                cell = layer.cell if isinstance(layer.cell, Cell) else layer.cell._in_stack()
                plies[id(layer.cell)] = Layer._homogenise(cell), cell.thickness
    if layers and all(id(layer.cell) in plies for layer in layers):
        count = sum((x.thickness or 0) / plies[id(x.cell)][1] or 1 for x in layers)
        if count < FEWEST_PLIES:
            logger.warning(
                "A layer that is made from a cell is as stiff as inside a thick stack. With only "
                "one or two, a weave's modulus is 8 % too high, or more."
            )
    own = (plies.get(id(layer.cell)) or (layer.material, 0.0) for layer in layers)
    return [
        (material, layer.thickness or thickness)
        for layer, (material, thickness) in zip(layers, own, strict=True)
        if material
    ]
