import pytest

from sca_plate import Layer, Perforated, Rectangle
from sca_plate.cells.stiffness import inertia


def test_the_inertia_of_a_perforated_sheet_with_a_heavy_bottom_layer(steel, resin):
    layers = [
        Layer(material=steel.replace(density=8), thickness=1),
        Layer(material=resin.replace(density=1), thickness=3),
    ]
    holes = [Rectangle(length=2, width=2)]
    cell = Perforated(size=(4, 4), resolution=(8, 8), layers=layers, holes=holes).build()
    # The layers' middles are at z = -1.5 and 0.5, and a quarter of each is cut out.
    solid = [8 + 3, 8 * -1.5 + 3 * 0.5, 8 * (1.5**2 + 1 / 12) + 3 * (0.5**2 + 9 / 12)]
    assert inertia(cell) / 0.75 == pytest.approx(solid)
