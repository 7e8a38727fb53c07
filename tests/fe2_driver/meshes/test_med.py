import io

import h5py
import numpy as np
import pytest

from sca_plate.toolkit import InputError

STEP = "ENS_MAA/m/-0000000000000000001-0000000000000000001"


@pytest.fixture
def changed(sample, read):
    """Read MEDCoupling's quads after a change to the file."""

    def changed(change):
        stream = io.BytesIO(sample("quads.med"))
        with h5py.File(stream, "r+") as file:
            change(file)
        return read("a.med", stream.getvalue())

    return changed


@pytest.mark.parametrize(
    "name", ["quads", "polygons", "quadratic_polygons", "cartesian", "curvilinear"]
)
def test_files_of_medcoupling(name, sample, read, areas, places, centres):
    mesh = read("a.med", sample(f"{name}.med"))
    assert areas(mesh).tolist() == [100] * 8
    if name != "curvilinear":
        assert places(mesh, "wall") == [(0, 0), (0, 10), (0, 20)]
        assert centres(mesh, "lower") == [(x, 5) for x in (5, 15, 25, 35)]


@pytest.mark.parametrize("name", ["cylindrical", "polar"])
def test_angles_are_not_taken_for_lengths(name, sample, read):
    with pytest.raises(InputError, match="cylindrical or spherical"):
        read("a.med", sample(f"{name}.med"))


def test_first_of_several_steps(changed, areas, caplog):
    def add_step(file):
        later = f"ENS_MAA/m/{1:020}{0:020}"
        file.copy(STEP, later)
        file[f"{later}/NOE/COO"][:] *= 2

    assert areas(changed(add_step)).sum() == 800
    assert "2 steps" in caplog.text


def test_layout_of_version_2(changed, places):
    def flatten(file):
        for name in ("NOE", "MAI"):
            file.move(f"{STEP}/{name}", f"ENS_MAA/m/{name}")
        file.move("FAS/m", "ENS_MAA/m/FAS")
        del file[STEP], file["ENS_MAA/m"].attrs["ESP"]
        group = file["ENS_MAA/m/FAS/NOEUD/Family_4/GRO"]
        del group["NOM"]
        group["NOM"] = np.frombuffer(
            "wall".ljust(80).encode() + "côté".ljust(80).encode("cp1252"), "i1"
        )

    mesh = changed(flatten)
    assert places(mesh, "côté") == places(mesh, "wall") == [(0, 0), (0, 10), (0, 20)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MAI/QU4", "MAI/TE4", "is a solid"),
        ("MAI/QU4", "MAI/MED_BALL", "'MED_BALL' are not read"),
        ("MAI/QU4/NOD", "MAI/QU4/DES", "descending connectivity"),
        ("NOE/FAM", "NOE/TRF", "transformation"),
        ("NOE/FAM", "/JNT/m/joint", "one piece"),
        ("NOE", "/ENS_MAA/other/NOE", "the meshes"),
    ],
)
def test_refusals(old, new, message, changed):
    with pytest.raises(InputError, match=message):
        changed(lambda file: file[STEP].move(old, new))


@pytest.mark.parametrize("name", ["quads.med", "polygons.med", "cartesian.med"])
def test_damage(name, sample, fuzz):
    fuzz(name, sample(name), 20)


def test_no_built_in_side_stands_in_for_an_empty_group(changed):
    def add_group(file):
        file.copy("FAS/m/NOEUD/Family_4", "FAS/m/NOEUD/Family_9")
        family = file["FAS/m/NOEUD/Family_9"]
        family.attrs["NUM"] = 9
        del family["GRO/NOM"]
        family["GRO/NOM"] = np.frombuffer(b"top".ljust(80), "i1")

    with pytest.raises(InputError, match="'top' contains no part"):
        changed(add_group).select("top")
