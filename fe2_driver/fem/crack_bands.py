"""Cracks of broken fibres: the width of each element across one, and the dissipated energy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..meshes.facets import unit
from .gauss_points import GaussPoints, follows_rupture
from .layout import Layout
from .microstates import Fields, Microstates

# A plane of symmetry mirrors a crack that is parallel to it to within this sine, which is 45°.
PARALLEL = 0.5**0.5
CRACK_ENERGIES = ("dissipated_energy", "stabilisation_energy")


class Cracks:
    """Gives the microstates their band widths, and adds up the energy that they dissipate."""

    def __init__(self, layout: Layout, points: GaussPoints, microstates: Microstates) -> None:
        self._layout, self._points, self._microstates = layout, points, microstates
        sections = () if microstates.is_elastic else points.sections
        self._has_bands = any(each.has_fracture_energy for each in sections)
        self.is_forced = False
        """Whether the next commit passes through states that are out of balance."""
        count = len(points) * any(map(follows_rupture, sections))
        # The widths are zero until the first commit. The strains leave out the thermal ones.
        self._history: Fields = {
            "widths": np.zeros(count),
            "energies": np.zeros((2, count)),
            "ends": np.zeros((2, count, points.components)),
        }

    def prepare(self, strains: FloatArray) -> None:
        """In the first step, take the cracks' directions from a trial, for want of earlier ones."""
        if self._has_bands and not self._history["widths"].any():
            resultants = np.vecdot(self._points.stiffness, strains[:, None])
            self._microstates.set_lengths(band_widths(self._layout, self._points, resultants))

    def commit(self, strains: FloatArray, resultants: FloatArray, heat: FloatArray | None) -> None:
        if not len(self._history["widths"]):
            return
        strains = strains - self._points.thermal_strains(heat)
        before, forces = self._history["ends"]
        # The work of the step, less the change of the energy that unloading along the secant frees.
        dissipated = (np.vecdot(forces, strains) - np.vecdot(resultants, before)) / 2
        forced = dissipated * (self.is_forced & (self._microstates.softening > 0))
        energies = self._history["energies"] + np.array([dissipated, forced])
        self._history |= {"energies": energies, "ends": np.array([strains, resultants])}
        if self._has_bands:
            self._history["widths"] = band_widths(self._layout, self._points, resultants)
            self._microstates.set_lengths(self._history["widths"])

    @property
    def energies(self) -> FloatArray:
        """The `CRACK_ENERGIES` (2,) of the whole plate so far."""
        energies = self._history["energies"]
        return energies @ self._points.areas if energies.size else np.zeros(2)

    def fields(self) -> Fields:
        """Return the arrays of `Increment.fracture`."""
        if not (len(self._history["widths"]) and (fields := self._microstates.fracture())):
            return {}
        return fields | dict(zip(CRACK_ENERGIES, self._history["energies"], strict=True))

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {f"cracks.{name}": values for name, values in self._history.items() if values.size}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, values in self._history.items():
            # A run that an earlier version began has no such history, and so reports no cracks.
            self._history[name] = np.array(arrays.get(f"cracks.{name}", values[..., :0]))
        if self._history["widths"].any():
            self._microstates.set_lengths(self._history["widths"])


def band_widths(layout: Layout, points: GaussPoints, resultants: FloatArray) -> FloatArray:
    """Return the width (g,) of the band that resultants (g, c), in the cells' axes, would crack.

    The crack is normal to the element's principal stress of largest size, on either face. If the
    corners on one side of it move by 1 against the others, the element's strain is 1 over its width
    (Oliver 1989). That width is the element's longest chord across the crack.
    """
    mean = points.element_means(points.in_element_axes(resultants, resultants)[1])
    bending = 6 * mean[:, 3:6] / points.element_maxima(points.thicknesses)[:, None]
    xx, yy, xy = np.moveaxis(mean[:, :3] + np.array([bending, -bending]), 2, 0)
    face = (np.abs(xx + yy) + np.hypot(xx - yy, 2 * xy)).argmax(axis=0)[None]
    angles = np.take_along_axis(np.arctan2(2 * xy, xx - yy) + np.pi * (xx + yy < 0), face, 0)[0] / 2
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    rates = [np.vecdot(x.mean_gradients, normals[x.elements, None]) for x in layout.basis.groups]
    widths = np.concatenate([2 / np.abs(each).sum(axis=1) for each in rates])
    # An element on a plane of symmetry is half of a band, whose other half is its mirror image.
    sides = layout.mirrored_sides
    elements = layout.mesh.topology.side_element[sides]
    chords = np.vstack([group.chords.reshape(-1, 2) for group in layout.basis.groups])[sides]
    widths[elements[np.abs(np.vecdot(normals[elements], unit(chords))) < PARALLEL]] *= 2
    return widths[points.elements]
