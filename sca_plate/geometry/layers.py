"""Layers, each of a material or of a homogenised cell, and the laminate that they form."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ..cells.cell import MAX_MATERIALS, Cell, CellSpec
from ..cells.grid import MAX_SIDE, SHEET_VOXELS, TIE
from ..cells.stiffness import shear_compliance
from ..materials.base import AnyMaterial, Material
from ..toolkit import Count, InputError, IntArray, Number, Positive, Spec, under
from ..toolkit.logs import each_message_once
from .plies import homogenised_ply

logger = logging.getLogger(__name__)

# With fewer homogenised plies, the free outer faces lower the modulus by more than 5 %. A plain
# weave loses 8 % with two plies and 3 % with four (docs/guides/cells.md).
FEWEST_PLIES = 2.5
# The error in the shear stiffness that the default voxels may leave. It is just above the 1.3 % of
# a plain sheet on `SHEET_VOXELS`, so that such a sheet is not refined further.
SHEAR_ERROR = 0.0135


def _any_cell(value: Any) -> Cell | CellSpec:
    return value if isinstance(value, Cell) else CellSpec.from_table(value)


class Layer(Spec):
    """A sheet in a stack of layers. Give either `material` or `cell`."""

    material: AnyMaterial | None = None
    """The layer's `Material`."""
    cell: Annotated[Cell | CellSpec, PlainValidator(_any_cell)] | None = None
    """A cell, such as one `Woven` ply. It is homogenised as a ply inside a thick stack of identical
    plies. It yields and breaks with `Plastic` and `Ply`, and is otherwise elastic."""
    thickness: Positive | None = None
    """The thickness, a length. With a `cell`, None means the cell's thickness."""
    angle: Number = 0.0
    """The direction of the material's axis 1, or the cell's x, in degrees anticlockwise from x."""

    @model_validator(mode="after")
    def _check_filled(self) -> Self:
        if self.cell is not None and self.material is not None:
            raise InputError("this does not go with `material`. Remove one of the two.", "cell")
        if self.cell is None and self.material is None:
            raise InputError("this key is missing. Add it, or `cell`.", "material")
        if self.cell is None and self.thickness is None:
            raise InputError("this key is missing. Add it.", "thickness")
        return self


VoxelCount = Annotated[Count, Field(le=MAX_SIDE)]
AnyLayer = Annotated[Layer, BeforeValidator(Layer.from_table)]
Layers = Annotated[tuple[AnyLayer, ...], Field(min_length=1, max_length=MAX_MATERIALS)]


class Laminate(CellSpec):
    """A cell of layers without holes."""

    kind: ClassVar[str] = "laminate"

    layers: Layers
    """The `Layer` objects, listed from the bottom."""
    voxels_per_layer: VoxelCount | None = None
    """For a solid cell: the number of voxels through each layer. None gives each layer enough for
    the transverse shear stiffness to be within about 1 %."""

    def build(self) -> Cell:
        with under("layers"):
            return laminate(self.layers, self.voxels_per_layer)


@each_message_once()
def resolved_layers(layers: Sequence[Layer]) -> list[tuple[Material, float]]:
    """Return each layer's material and thickness, after homogenising any cells."""
    plies: dict[int, tuple[Material, float]] = {}
    resolved = []
    for index, layer in enumerate(layers):
        if layer.cell is not None and id(layer.cell) not in plies:
            with under(index, "cell"):
                if isinstance(layer.cell, Cell):
                    cell, thickness = layer.cell, layer.cell.thickness
                else:
                    cell = layer.cell._build_as_layer()
                    thickness = layer.cell._thickness_as_layer(cell)
                plies[id(layer.cell)] = homogenised_ply(cell), thickness
        material, thickness = plies.get(id(layer.cell)) or (layer.material, 0.0)
        assert material
        resolved.append((material, layer.thickness or thickness))
    if layers and all(id(layer.cell) in plies for layer in layers):
        count = sum((x.thickness or 0) / plies[id(x.cell)][1] or 1 for x in layers)
        if count < FEWEST_PLIES:
            logger.warning(
                "A layer that is made from a cell is as stiff as inside a thick stack. With only "
                "one or two, a weave's modulus is 8 % too high, or more."
            )
    return resolved


def laminate(layers: Sequence[Layer], voxels_per_layer: int | None) -> Cell:
    """Return the cell of one pixel that these layers form."""
    materials, thicknesses = zip(*resolved_layers(layers), strict=True)
    faces = np.cumsum([0.0, *thicknesses])
    radians = np.radians([layer.angle % 360 for layer in layers])
    fibres = np.column_stack([np.cos(radians), np.sin(radians), np.zeros_like(radians)])
    stack = Cell(
        size=(faces[-1], faces[-1]),
        heights=faces - faces[-1] / 2,
        phases=np.arange(len(layers))[None, None],
        materials=materials,
        fibres=fibres[None, None] if radians.any() else None,
    )
    counts = np.full(len(layers), voxels_per_layer) if voxels_per_layer else _enough_voxels(stack)
    return replace(stack, layer_voxels=counts)


def _enough_voxels(stack: Cell) -> IntArray:
    """Return each layer's number of voxels. Start as fine as in a plain sheet, and refine the
    layers that add most to the error in the shear stiffness until it is below `SHEAR_ERROR`."""
    counts = np.ceil(SHEET_VOXELS * np.diff(stack.heights) / stack.thickness - TIE).astype(int)
    counts = np.maximum(counts, 1)
    exact = np.einsum("kaa->ka", shear_compliance(stack))
    while True:
        errors = (exact - np.einsum("kaa->ka", shear_compliance(stack, counts))) / exact.sum(axis=0)
        if not errors.sum(axis=0).max() > SHEAR_ERROR:
            return counts
        gains = errors.max(axis=1) / counts
        # Refine all layers within a chosen 10 % of the best gain, so a symmetric stack stays so.
        counts += gains > 0.9 * gains.max()
