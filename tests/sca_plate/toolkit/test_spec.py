import pickle
from typing import Annotated, ClassVar, Literal

import numpy as np
import pytest
from pydantic import BeforeValidator, ValidationError

from sca_plate.toolkit import Count, InputError, NonNegative, Number, Positive, Spec


class Fastener(Spec):
    tag = "type"


class Bolt(Fastener):
    type: ClassVar[str] = "bolt"
    length: Positive


class Joint(Spec):
    fasteners: tuple[Annotated[Fastener, BeforeValidator(Fastener.from_table)], ...] = ()
    finish: Literal["bare", "painted"] = "bare"
    place: tuple[Number, Number] = (0.0, 0.0)
    gap: NonNegative = 0.0
    count: Count = 1


def test_ordinary_spellings():
    joint = Joint(
        fasteners=[{"type": " Bolt", "length": 2}],
        finish="Painted",
        place=np.array([1, 2]),
        gap=np.float32(0.5),
        count=3.0,
    )
    expected = Joint(
        fasteners=(Bolt(length=2.0),), finish="painted", place=(1, 2), gap=0.5, count=3
    )
    assert joint == expected == pickle.loads(pickle.dumps(joint))
    assert type(joint.count) is int
    assert type(joint.place[0]) is float


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"cont": 1}, "cont: unknown key. Did you mean 'count'"),
        ({"finish": "paint"}, "finish: 'paint' is not known. Did you mean 'painted'"),
        ({"gap": "1 mm"}, "gap: expected a number, got '1 mm'. Write it without quotes"),
        ({"gap": True}, "gap: expected a number"),
        ({"gap": -1}, "gap: -1.* greater than or equal to 0"),
        ({"gap": float("nan")}, "gap: expected a finite"),
        ({"gap": 10**400}, "gap: expected a finite"),
        ({"count": 1.5}, "count: expected a whole number, got 1.5"),
        ({"place": [1]}, r"place: \[1\] has too few"),
        ({"place": [1, 2, 3]}, "place: .* at most 2"),
        ({"place": 1}, "place: expected a list"),
        ({"fasteners": [{"length": 1}]}, "fasteners.0.type: this key is missing.*bolt"),
        ({"fasteners": [{"type": "bolt"}]}, "fasteners.0.length: this key is missing"),
        ({"fasteners": [{"type": "bolts"}]}, "fasteners.0.type: .*Did you mean 'bolt'"),
        ({"fasteners": ["bolt"]}, "fasteners.0: expected a table"),
    ],
)
def test_a_script_and_a_table_raise_alike(values, message):
    with pytest.raises(InputError, match=message):
        Joint(**values)
    with pytest.raises(InputError, match=message):
        Joint.from_table(values)


def test_a_spec_changes_only_by_a_checked_copy():
    joint = Joint(gap=1)
    assert joint.replace(count=2) == Joint(gap=1, count=2)
    with pytest.raises(InputError, match="count"):
        joint.replace(count=0)
    with pytest.raises(ValidationError, match="frozen"):
        joint.gap = 2


def test_any_value_is_taken_or_refused_under_its_key():
    rng = np.random.default_rng(0)
    atoms = [None, True, -1, 0, 2.5, np.inf, 1j, "", "bolt", b"x", np.zeros((2, 2)), object()]

    def junk(depth):
        match rng.integers(3) if depth else 0:
            case 0:
                return atoms[rng.integers(len(atoms))]
            case 1:
                return [junk(depth - 1) for _ in range(rng.integers(3))]
        return {"type": junk(depth - 1), "length": junk(depth - 1)}

    for key in list(Joint.model_fields) * 200:
        try:
            Joint(**{key: junk(2)})
        except InputError as error:
            assert error.key.startswith(key)


def test_one_spec_in_place_of_a_list():
    class Holder(Spec):
        items: tuple[Spec, ...]

    with pytest.raises(InputError, match="items: expected a list, got one Holder"):
        Holder(items=Holder(items=[]))
