import dataclasses

import numpy as np
import pytest

from fe2_driver.meshes import On, Selection, rectangle_mesh
from fe2_driver.meshes.on import checked_on
from fe2_driver.meshes.orientation import as_shell
from fe2_driver.problem.regions import selected
from sca_plate.toolkit import InputError, Spec

ELEMENTS = pytest.mark.parametrize("element", ["quad", "triangle"])


def length(mesh, on):
    start, end = mesh.points[mesh.select(on).edges.T]
    return np.linalg.norm(end - start, axis=1).sum()


def with_sets(mesh, **sets):
    return dataclasses.replace(mesh, sets=sets)


@ELEMENTS
def test_rectangle_is_filled_anticlockwise(element, areas):
    mesh = rectangle_mesh((3, 2), (6, 5), element)
    assert areas(mesh) == pytest.approx(np.full(mesh.element_count, 6 / mesh.element_count))
    start, end = mesh.points[mesh.boundary_edges.T]
    assert (start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]).sum() / 2 == pytest.approx(6)
    (converted,) = mesh.skfem_meshes()
    assert np.array_equal(converted.t.T, mesh.quads if element == "quad" else mesh.triangles)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (((1, 1), (10**9, 10**9)), "divisions"),
        (((1, 1), (0, 2)), "divisions.0"),
        (((1, -1), (2, 2)), "rectangle.1"),
        (((1, 1), (2, 2), "quads"), "element"),
    ],
)
def test_bad_rectangles_name_their_key(arguments, key):
    with pytest.raises(InputError) as caught:
        rectangle_mesh(*arguments)
    assert caught.value.key == key


@ELEMENTS
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_built_in_sets_in_any_units(element, scale):
    mesh = rectangle_mesh((3 * scale, 2 * scale), (6, 4), element)
    lengths = {"Left": 2, "RIGHT": 2, "top": 3, "bottom": 3, "boundary": 10, "all": 10}
    assert {name: length(mesh, name) / scale for name in lengths} == pytest.approx(lengths)
    assert length(mesh, ["left", "top", "left"]) / scale == pytest.approx(5)
    assert not len(mesh.select("boundary").elements)
    assert len(mesh.select("all").elements) == mesh.element_count


@ELEMENTS
@pytest.mark.parametrize("divisions", [(5, 5), (4, 4), (4, 1)])
def test_boundary_nodes_give_no_chords(element, divisions):
    mesh = rectangle_mesh((2, 1), divisions, element)
    mesh = with_sets(mesh, rim=Selection(nodes=np.unique(mesh.boundary_edges)))
    assert length(mesh, "rim") == pytest.approx(6)


@ELEMENTS
@pytest.mark.parametrize("at", [2, 3])
def test_node_sets_trace_inner_lines_and_junctions(element, at):
    mesh = rectangle_mesh((6, 6), (6, 6), element)
    x, y = mesh.points.T
    tee = Selection(nodes=np.flatnonzero((x == 0) | (y == at)))
    bend = Selection(nodes=np.flatnonzero(((x == 3) & (y <= at)) | ((y == at) & (x <= 3))))
    mesh = with_sets(mesh, tee=tee, bend=bend)
    assert length(mesh, "tee") == pytest.approx(12)
    assert length(mesh, "bend") == pytest.approx(3 + at)


def test_element_set_gives_nodes_and_outline():
    mesh = with_sets(rectangle_mesh((4, 4), (4, 4)), patch=Selection(elements=np.array([5, 6])))
    assert len(mesh.select("patch").nodes) == 6
    assert length(mesh, "patch") == pytest.approx(6)


@ELEMENTS
def test_boxes(element, areas, places):
    mesh = rectangle_mesh((3, 1), (9, 4), element)
    assert areas(mesh)[mesh.select({"box": [2, 1, 1, 0.5]}).elements].sum() == pytest.approx(0.5)
    assert length(mesh, {"box": [0.333333, 0, 0.333333, 1]}) == pytest.approx(1)
    assert length(mesh, {"box": [2, -1, 4, 2]}) == pytest.approx(3)
    assert places(mesh, {"box": [3, 1, 3, 1]}) == [(3, 1)]
    with pytest.raises(InputError, match=r"contains no node.*spans \[0, 0, 3, 1\]"):
        mesh.select({"box": [4, 4, 5, 5]})


def test_names_of_the_file_come_first(places):
    first, second = Selection(nodes=np.array([1])), Selection(nodes=np.array([3]))
    mesh = with_sets(
        rectangle_mesh((1, 1), (1, 1)), LEFT=first, Pin=first, PIN=second, none=Selection()
    )
    assert places(mesh, "left") == places(mesh, "Pin") == [(1, 0)]
    for on, message in {
        "pin": "any of",
        "botom": "mean 'bottom'",
        4: "no set",
        "none": "no part",
    }.items():
        with pytest.raises(InputError, match=message):
            mesh.select(on)


def test_a_side_that_is_one_node_is_reported(caplog):
    mesh = rectangle_mesh((1, 1), (2, 2))
    skewed = dataclasses.replace(mesh, points=mesh.points @ [[1, 0], [0.5, 1]])
    assert len(skewed.select("left").nodes) == 1
    assert "no straight side" in caplog.text


@pytest.mark.parametrize(
    "on", [[], True, 1.5, None, {"box": [0, 1]}, {"bx": []}, [["left"]], np.nan]
)
def test_bad_places_name_the_key(on):
    class Holder(Spec):
        on: On

    with pytest.raises(InputError) as caught:
        Holder(on=on)
    assert caught.value.key.startswith("on")


@ELEMENTS
@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("is_shell", [False, True])
@pytest.mark.parametrize(
    ("needed", "box", "sizes"),
    [
        ("elements", [2, 2, 6, 8], None),
        ("elements", [-5, -5, 6, 50], None),
        ("elements", [1.99, 1.99, 6.01, 8.01], None),
        ("elements", [1.5, 2, 6.5, 8], (24, 30)),
        ("elements", [2.5, 2, 5.5, 8], (24, 18)),
        ("edges", [10, 2, 10, 8], None),
        ("edges", [9, -1, 11, 11], None),
        ("edges", [-1, -1, 11, 11], None),
        ("edges", [10, 1, 10, 7.5], (4, 6.5)),
        ("edges", [3, 1, 5, 7.5], (4, 6.5)),
    ],
)
def test_a_box_that_cuts_elements_gives_both_sizes(
    element, scale, is_shell, needed, box, sizes, caplog
):
    mesh = rectangle_mesh((10 * scale, 10 * scale), (5, 5), element)
    corners = scale * np.reshape(box, (2, 2))
    if is_shell:
        mesh, corners = as_shell(mesh), np.pad(corners, ((0, 0), (0, 1)))
    selected(mesh, checked_on({"box": corners.ravel().tolist()}), needed)
    unit = scale ** (2 if needed == "elements" else 1)
    told = [np.divide(record.args[-2:], unit) for record in caplog.records]
    assert told == ([pytest.approx(sizes, rel=0.01)] if sizes else [])
