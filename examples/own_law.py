"""A material law of your own: a brittle solid whose damage grows linearly with its strain."""

from typing import ClassVar

import numpy as np

import sca_plate as sca
from sca_plate.toolkit import FloatArray, Positive


class LinearSoftening(sca.Elastic, sca.InelasticMaterial):
    """The stress falls in a straight line, from `strength` to nearly zero at `failure_strain`."""

    law: ClassVar[str] = "linear_softening"  # its name in case tables and saved sections
    history_size: ClassVar[int] = 1  # the damage
    softens: ClassVar[bool] = True
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)  # `update` takes 3 or 6 strains

    strength: Positive
    failure_strain: Positive

    def update(
        self, strain: FloatArray, history: FloatArray, points: sca.MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        # This `update` works in plane stress and in 3-D. For a law that works in 3-D only, set
        # `dimensions = (3,)`: a plate cell then solves for plane stress at each point.
        # The arrays are (Gauss points of the plate, components, material points of the cell).
        effective = np.einsum("abm,nbm->nam", points.stiffness, strain)
        onset = self.strength / self.E
        size = np.sqrt(
            np.maximum((effective * strain).sum(axis=1, keepdims=True) / self.E, onset**2)
        )
        factor = self.failure_strain / (self.failure_strain - onset)
        wanted = factor * (1 - onset / size)
        # Damage never heals, and a broken point keeps a thousandth of its stiffness.
        damage = np.maximum(history, np.minimum(wanted, 0.999))

        grows = (wanted > history + 1e-12) & (wanted < 0.999)
        growth = np.where(grows, factor * onset / (self.E * size**3), 0) * effective
        tangent = (1 - damage[:, None]) * points.stiffness - effective[:, :, None] * growth[:, None]
        return (1 - damage) * effective, tangent, damage

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        return {"damage": history[:, 0]}


solid = LinearSoftening(E=3000, nu=0.35, strength=60, failure_strain=0.2)
layers = [sca.Layer(material=solid, thickness=1)]
cells = {
    "plain": sca.Laminate(layers=layers),
    "perforated": sca.Perforated(
        size=(4, 4), resolution=(24, 24), layers=layers, holes=[sca.Circle(diameter=2)]
    ),
}
pull = sca.LoadPath(
    points=[[0.04, 0, 0, 0, 0, 0]], control=["strain"] + 5 * ["stress"], increments=20
)

strengths = {}
for name, cell in cells.items():
    section = sca.build_section(cell, theory="kirchhoff", solid=True)
    strengths[name] = max(step.resultants[0] for step in sca.follow_path(section, pull))
    print(f"The {name} sheet carries {strengths[name]:.1f} N/mm")
