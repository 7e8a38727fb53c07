"""Print the figures on stresses, their cost, plies and thermal strain.

See docs/guides/stresses.md, docs/guides/materials.md and docs/theory.md.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import numpy as np
from parts import parse

import fe2_driver as fe
import sca_plate as sp
from sca_plate.geometry import plies as plies_of_cells
from sca_plate.stresses import hot_spots

STEEL = sp.Elastic(E=200e3, nu=0.3, strength=300, expansion=12e-6, name="steel")
CARBON = sp.Orthotropic(E1=230e3, E2=15e3, G12=15e3, nu12=0.2, nu23=0.07, expansion=(-7e-7, 12e-6))
EPOXY = sp.Elastic(E=3500, nu=0.35, strength=80, expansion=55e-6, name="epoxy")
STRENGTHS = {"Xt": 2000.0, "Xc": 1200.0, "Yt": 55.0, "Yc": 200.0, "S12": 80.0}
# The peak stress over Nxx / h in a square pattern, on a mesh that is fitted to the hole.
FITTED = {0.5: 3.278, 0.6: 3.608, 0.8: 5.774}
# The functions that find the stresses: in the offline stage, and in the run of a plate.
OFFLINE = ("sca_plate.section.offline.find_hot_spots",)
ONLINE = (
    "fe2_driver.results.reporting.Reporter._peaks",
    "fe2_driver.results.margins.Margins.worst_places",
)


def sheet(diameter: float, pixels: int, *layers: Any, pattern: Any = "square") -> sp.Perforated:
    holes = [sp.Circle(diameter=diameter)]
    return sp.Perforated(pitch=1, pattern=pattern, resolution=pixels, layers=layers, holes=holes)


def twill(pixels: int, layers: int) -> sp.Woven:
    return sp.Woven(
        **dict(weave="twill", spacing=2, yarn_width=1.9, yarn_height=0.11, yarn_shape="elliptical"),
        **dict(fibre=CARBON, matrix=EPOXY, fibre_fraction=0.52, yarn_strengths=STRENGTHS),
        resolution=(pixels, pixels, layers),
    )


def cells() -> dict[str, tuple[sp.CellSpec, bool]]:
    """Each with whether it is a solid."""
    thick = sp.Layer(material=STEEL, thickness=0.4)
    ply = sp.Unidirectional(fibre=CARBON, matrix=EPOXY, fibre_fraction=0.6, **STRENGTHS)
    angles = (0, 45, -45, 90, 90, -45, 45, 0)
    plies = [sp.Layer(material=ply, thickness=0.02, angle=angle) for angle in angles]
    fabric = [sp.Layer(cell=twill(32, 8), angle=angle) for angle in angles]
    return {
        "round holes, plate cell": (sheet(0.6, 64, thick), False),
        "staggered holes, solid": (sheet(0.67, 48, thick, pattern="triangular"), True),
        "perforated laminate": (sheet(0.5, 48, *plies), False),
        "twill, solid": (twill(48, 12), True),
        "laminate of twills": (sp.Laminate(layers=fabric), False),
    }


def holes() -> None:
    print("The peak stress at round holes, against a fitted mesh, in %")
    for diameter, exact in FITTED.items():
        errors = []
        for pixels in (24, 32, 48, 64, 128, 256):
            cell = sheet(diameter, pixels, sp.Layer(material=STEEL, thickness=0.01))
            section = sp.build_section(cell, theory="kirchhoff", method="fft", cache=False)
            peak = section.peaks([[0.01, 0, 0, 0, 0, 0]])["von_mises"][0]
            errors.append(f"{pixels}: {100 * (peak / exact - 1):+.1f}")
        print(f"  diameter {diameter}  {'  '.join(errors)}")


def _all_points(maps: np.ndarray, *_: object, **__: object) -> np.ndarray:
    return maps


def misses() -> None:
    print("What screening misses of the peak over all voxels, in %: mean, 99th percentile, worst")
    rng = np.random.default_rng(1)
    for name, (cell, solid) in cells().items():
        section = sp.build_section(cell, solid=solid, method="fft", cache=False)
        with (
            mock.patch.multiple(hot_spots, screened=_all_points, covering=_all_points),
            mock.patch.object(plies_of_cells, "covering", _all_points),
        ):
            plies_of_cells._plies.clear()
            whole = sp.build_section(cell, solid=solid, method="fft", cache=False)
        plies_of_cells._plies.clear()
        shares = rng.choice([0, 0.3, 1], (3000, 3))
        shares[~shares[:, :2].any(axis=1), 1] = 1
        loads = (shares[:, np.arange(8) // 3] * rng.normal(size=(3000, 8))) @ np.linalg.cholesky(
            section.stiffness
        ).T
        found, exact = section.peaks(loads), whole.peaks(loads)
        for key in ("von_mises", "utilisation"):
            missed = 100 * (1 - found[key] / exact[key])
            figures = missed.mean(), np.percentile(missed, 99), missed.max()
            print(f"  {name:26} {key:12}", *(f"{each:6.2f}" for each in figures))


def cost() -> None:
    print("What the stresses add, in %: to the offline stage, and to linear plates of n x n")
    for name, (cell, solid) in cells().items():
        build = partial(sp.build_section, cell.build(), solid=solid, cache=False)
        section = build()
        added = [f"offline {added_time(build, *OFFLINE):5.1f}"]
        for n in (16, 64, 128):
            added.append(f"{n}: {added_time(partial(run_square, section, n), *ONLINE):5.1f}")
        print(f"  {name:26}", "  ".join(added))


def run_square(section: sp.Section, divisions: int) -> None:
    plate = fe.Plate(
        rectangle=(100, 100),
        divisions=(divisions, divisions),
        section=section,
        supports=[fe.Support(on="boundary", kind="clamped")],
        loads=[fe.Pressure(value=1e-6)],
    )
    fe.run_plate(plate)


def added_time(work: Callable[[], Any], *parts: str) -> float:
    """The time that some work spends in these functions, over the rest, in %."""
    inside = [0.0]

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            inside[0] += time.perf_counter() - start
            return result

        return call

    work()
    with ExitStack() as stack:
        for part in parts:
            stack.enter_context(mock.patch(part, timed(resolve_name(part))))
        start = time.perf_counter()
        for _ in range(3):
            work()
        return 100 * inside[0] / (time.perf_counter() - start - inside[0])


def edge() -> None:
    print("The moment at the middle of a clamped square's edge, against 0.05133 q a^2, in %")
    cell = sp.Laminate(layers=[sp.Layer(material=STEEL, thickness=0.001)])
    for theory, element in (("mindlin", "quad"), ("kirchhoff", "quad"), ("mindlin", "triangle")):
        errors = []
        for n in (6, 8, 16, 32):
            plate = fe.Plate(
                **dict(rectangle=(1, 1), divisions=(n, n), element=element),
                section=sp.build_section(cell, theory=theory),
                supports=[fe.Support(on="boundary", kind="clamped")],
                loads=[fe.Pressure(value=1e-6)],
            )
            results = fe.run_plate(plate, fe.Static(increments=1))
            values = (
                results.points.element_means(results.resultants[0]),
                results.nodal_resultants[0],
            )
            means, nodal = (100 * (np.abs(x[:, 3]).max() / 0.05133e-6 - 1) for x in values)
            errors.append(f"{n}: elements {means:+.1f}, nodes {nodal:+.1f}")
        print(f"  {theory} {element}  {'   '.join(errors)}")


def heat() -> None:
    print("Heated past yield and cooled: the error of the resultants against the full field, in %")
    metal = sp.Plastic(E=70e3, nu=0.33, yield_stress=100, hardening=2e3, expansion=23e-6)
    stiff = sp.Elastic(E=400e3, nu=0.2, expansion=4e-6)
    x, y = np.indices((16, 16)) - 7.5
    pins = sp.Cell((1, 1), [-0.15, 0.15], (np.hypot(x, y) < 5)[:, :, None] * 1, (metal, stiff))
    layers = [sp.Layer(material=each, thickness=0.15) for each in (metal, stiff)]
    rise = np.r_[1:9, 7:-1:-1][:, None] / 8
    for name, cell in {
        "pins in a metal": pins,
        "perforated bimetal": sheet(0.6, 16, *layers),
    }.items():
        for solid in (False, True):
            methods: list[dict[str, Any]] = [
                {"method": "fft"},
                {"method": "sca"},
                {"method": "modal"},
            ]
            methods += [] if solid else [{"reference": "uniform"}]
            paths = []
            for options in methods:
                section = sp.build_section(cell, solid=solid, **options)
                micro, free = section.microstate(2), np.append(section.expansion, [0, 0])
                paths.append([])
                # One point is held, and the other follows the free strains of the elastic cell.
                for share in rise:
                    strain, heating = (
                        np.outer([0, 300], free) * share,
                        [[300, 100], [300, 0]] * share,
                    )
                    paths[-1].append(micro.trial(strain, 1.0, heating).resultants)
                    micro.commit()
            exact, *reduced = (
                np.array(paths) @ np.linalg.inv(np.linalg.cholesky(section.stiffness)).T
            )
            size = np.linalg.norm(exact, axis=2).max()
            errors = [100 * np.linalg.norm(x - exact, axis=2).max(axis=0) / size for x in reduced]
            named = (
                f"{next(iter(m.values()))} {e[0]:.1f}, {e[1]:.1f}"
                for m, e in zip(methods[1:], errors, strict=True)
            )
            print(
                f"  {name}, {'solid' if solid else 'plate'} cell (held, free): {'; '.join(named)}"
            )


def plies() -> None:
    print("Plies of 60 % fibre by Mori and Tanaka: E1, E2, G12 in GPa, nu12, expansions in 1e-6/K")
    data = {
        "AS4/3501-6": ((225, 15, 15, 7, 0.2, -0.5, 15), (4.2, 0.34, 45)),
        "T300/914C": ((230, 15, 15, 7, 0.2, -0.7, 12), (4.0, 0.35, 55)),
        "Silenka/MY750": ((74, 74, 30.8, 30.8, 0.2, 4.9, 4.9), (3.35, 0.35, 58)),
    }
    for name, ((e1, e2, g12, g23, nu12, *expansion), (e, nu, alpha)) in data.items():
        moduli = dict(E1=e1, E2=e2, G12=g12, nu12=nu12, nu23=e2 / (2 * g23) - 1)
        fibre = sp.Orthotropic(**moduli, expansion=1e-6 * np.array(expansion))
        matrix = sp.Elastic(E=e, nu=nu, expansion=1e-6 * alpha)
        ply = sp.Unidirectional(fibre=fibre, matrix=matrix, fibre_fraction=0.6).ply
        values = ply.E1, ply.E2, ply.G12, ply.nu12, *(1e6 * np.array(ply.expansion)[:2])
        print(f"  {name:14}", *(f"{value:8.3g}" for value in values))


def stacks() -> None:
    print("Ex of a plain weave as a layer, over that of so many resolved plies")
    ply = twill(24, 8).replace(weave="plain", yarn_height=0.15)
    layer = sp.build_section(sp.Laminate(layers=[sp.Layer(cell=ply)])).constants["Ex"]
    for count in (1, 2, 4, 8):
        cell = ply.replace(plies=count, resolution=(24, 24, 8 * count))
        ratio = layer / sp.build_section(cell, solid=True, method="fft").constants["Ex"]
        print(f"  {count}: {ratio:.3f}")


def main() -> None:
    parts = {part.__name__: part for part in (holes, misses, cost, edge, heat, plies, stacks)}
    parser = argparse.ArgumentParser(description=__doc__)
    for name in parse(parser, parts).parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
