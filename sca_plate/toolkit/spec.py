"""Frozen, checked input objects. A script and a case file pass through the same checks."""

import itertools
import math
import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationError,
    WrapValidator,
)

from .errors import InputError, suggest

FloatArray = NDArray[np.floating[Any]]
"""A NumPy array of floating-point numbers, of any shape."""
IntArray = NDArray[np.integer[Any]]
"""A NumPy array of integers, of any shape."""

_serials = itertools.count(1)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = " Write it without quotes or units." if isinstance(value, str) else ""
        raise InputError(f"expected a number, got {reprlib.repr(value)}.{hint}")
    # The bound is chosen so that a product of three inputs stays below the largest float, 1.8e308.
    if not abs(value if isinstance(value, int) else float(value)) <= 1e100:
        raise InputError(f"expected a finite number below 1e100, got {reprlib.repr(value)}.")
    return float(value)


def _whole(value: Any) -> int:
    if _number(value) != math.floor(value):
        raise InputError(f"expected a whole number, got {value!r}.")
    return int(value)


Number = Annotated[float, BeforeValidator(_number)]
"""A field type for a real number of magnitude up to 1e100. NaN, booleans and text are rejected."""
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
"""A field type for a `Number` above zero."""
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
"""A field type for a `Number` of zero or more."""
Whole = Annotated[int, BeforeValidator(_whole)]
"""A field type for an integer. A float with a whole value, such as 3.0, is converted."""
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
"""A field type for a `Whole` number of 1 or more."""


def _one_or_two(value: Any, as_pair: Callable[[Any], Any]) -> Any:
    if not isinstance(value, numbers.Real):
        return as_pair(value)
    if _whole(value) < 1:
        raise InputError(f"{value!r} is not allowed: it must be 1 or more.")
    return _whole(value)


Counts = Annotated[
    int | tuple[int, int],
    GetPydanticSchema(lambda _, schema_of: schema_of(tuple[Count, Count])),
    WrapValidator(_one_or_two),
]
"""A field type for one `Count`, or for two."""


class Spec(BaseModel):
    """The base of all input classes: immutable, given by keyword, and checked on construction.

    Any mistake raises `InputError`. The words of `Literal` fields match in any letter case.

    A family of classes, such as the materials, sets `tag` on its base to a key like `"law"`. Each
    member has a class variable of that name, whose value selects it in `from_table`.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )
    tag: ClassVar[str | None] = None
    """The key that tells the classes of a family apart, such as `"law"`. None outside a family."""
    _serial: ClassVar[int] = 0
    # False for a class that only saved files name, so that messages do not suggest it.
    _is_offered: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._serial = next(_serials)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key, value in values.items():
            if key not in fields:
                raise InputError(f"unknown key. {suggest(key, fields)}", key)
            if isinstance(value, np.ndarray) and value.ndim == 1:
                values[key] = value.tolist()
            elif isinstance(value, Spec) and get_origin(fields[key].annotation) is tuple:
                raise InputError(f"expected a list, got one {type(value).__name__}. Add [ ].", key)
            elif isinstance(value, str) and get_origin(fields[key].annotation) is Literal:
                values[key] = _choose(value, get_args(fields[key].annotation), key)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _translate(error) from None

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """Construct the object that a table of a case file describes.

        Args:
            table: The values by field name and, in a family, the `tag` key that selects the class.
                An instance of this class is returned as it is.

        Raises:
            InputError: If a key is unknown or missing, or a value is invalid.
        """
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            needed = [name for name, field in cls.model_fields.items() if field.is_required()]
            keys = f" It needs these keys: {', '.join(needed)}." if needed else ""
            raise InputError(
                f"expected a table or a {cls.__name__}, got {reprlib.repr(table)}.{keys}"
            )
        values = {str(key): value for key, value in table.items()}
        if cls.tag is None:
            return cls(**values)
        members = {word_of(member).casefold(): member for member in family(cls)}
        word = values.pop(cls.tag, getattr(cls, cls.tag, None))
        offered = tuple(name for name, member in members.items() if member._is_offered)
        if word is None:
            raise InputError(f"this key is missing. {suggest('', offered)}", cls.tag)
        return (members.get(str(word)) or members[_choose(word, offered, cls.tag)])(**values)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some values changed, checked like a new object.

        Args:
            **changes: The new values, by field name.

        Raises:
            InputError: If a key is unknown, or a value is invalid.
        """
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**given | changes)


def family(base: Any) -> list[Any]:
    """Return `base` and its subclasses that define their own value of the tag.

    If several have the same value, a table means the last: the built-in class, or else the newest.
    """
    members = (member for member in _descendants(base) if base.tag in vars(member))
    return sorted(members, key=lambda member: (is_built_in(member), member._serial))


def word_of(member: Any) -> str:
    """Return the value of the tag that selects a class in a table, such as `"plastic"`."""
    return vars(member)[member.tag]


def is_built_in(member: type[Spec]) -> bool:
    """Return whether a class comes from the same package as the base of its family."""
    base = next(each for each in reversed(member.__mro__) if vars(each).get("tag"))
    return member.__module__.partition(".")[0] == base.__module__.partition(".")[0]


def _descendants(base: Any) -> Iterator[Any]:
    yield base
    for member in base.__subclasses__():
        yield from _descendants(member)


def _choose(word: Any, known: tuple[str, ...], key: str) -> str:
    for name in known:
        if name.casefold() == str(word).strip().casefold():
            return name
    raise InputError(f"{reprlib.repr(word)} is not known. {suggest(word, known)}", key)


def _translate(error: ValidationError) -> InputError:
    """Convert pydantic's first error to an `InputError` with the key and plain wording."""
    first = error.errors(include_url=False)[0]
    keys = first["loc"]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(*keys)
    value = reprlib.repr(first["input"])
    if first["type"] == "missing" and isinstance(keys[-1], int):
        return InputError(f"{value} has too few entries. Add the rest.").under(*keys[:-1])
    if first["type"] == "missing":
        return InputError("this key is missing. Add it.").under(*keys)
    if first["type"] in ("tuple_type", "list_type", "sequence_str") or "Sequence" in first["msg"]:
        return InputError(f"expected a list in square brackets, got {value}.").under(*keys)
    rule = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    rule = rule.replace("Tuple should", "it must").replace(" after validation", "")
    return InputError(f"{value} is not allowed: {rule}.").under(*keys)
