"""Which variants a study has."""

import itertools
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, Number, Positive, Spec, Whole, under

from .values import Parameters

MAX_VARIANTS = 100_000
MAX_PARAMETERS = 100


def _listed(values: Any) -> tuple[Any, ...]:
    """The items of a list, a range, an array or a generator, as plain Python values."""
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        raise InputError(f"expected a list in square brackets, got {reprlib.repr(values)}.")
    items = tuple(itertools.islice(values, MAX_VARIANTS + 1))
    if not items:
        raise InputError("this list is empty. Give it a value, or remove it.")
    if len(items) > MAX_VARIANTS:
        raise InputError(f"this list is longer than the limit of {MAX_VARIANTS:,}. Shorten it.")
    return tuple(x.tolist() if isinstance(x, np.generic) else x for x in items)


Values = Annotated[tuple[Any, ...], PlainValidator(_listed)]


class _Range(Spec):
    """What a sampled parameter is drawn from."""

    uniform: tuple[Number, Number] | None = None
    log: tuple[Positive, Positive] | None = None
    choices: Values | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise InputError("give [low, high], {log = [low, high]} or {choices = [...]}.")
        low, high = self.uniform or self.log or (0, 1)
        if low >= high:
            raise InputError(f"[{low:g}, {high:g}] is not a range. Give the lower end first.")
        return self

    def at(self, shares: FloatArray) -> list[Any]:
        """The values at these shares, from 0 to 1, of the way through the range."""
        if self.uniform:
            return list(np.interp(shares, (0, 1), self.uniform).tolist())
        if self.log:
            return list(np.exp(np.interp(shares, (0, 1), np.log(self.log))).tolist())
        assert self.choices
        return [self.choices[int(share * len(self.choices))] for share in shares]


def _range(value: Any) -> _Range:
    if isinstance(value, Mapping | _Range):
        return _Range.from_table(value)
    try:
        return _Range.from_table({"uniform": value})
    except InputError as error:
        raise InputError(f"{error.problem} A range is [low, high].") from None


def _dotted(table: Any) -> dict[str, Any]:
    """TOML reads a dotted key without quotes as tables within tables. This puts it together."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys, got {reprlib.repr(table)}.")
    return dict(item for key, value in table.items() for item in _leaves(str(key), value))


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and not value.keys() <= _Range.model_fields.keys():
        for name, item in value.items():
            yield from _leaves(f'{key}."{name}"' if "." in str(name) else f"{key}.{name}", item)
    else:
        yield key, value


def _variants(rows: Any) -> tuple[Parameters, ...]:
    """A table under a quoted dotted key is a value. Under a plain key, it holds more keys."""
    variants = []
    for index, row in enumerate(_listed(rows)):
        if not isinstance(row, Mapping):
            problem = f"expected a table of keys and values, got {reprlib.repr(row)}."
            raise InputError(problem, str(index))
        variant: Parameters = {}
        for key, value in row.items():
            variant |= {key: value} if "." in str(key) else _dotted({key: value})
        variants.append(variant)
    return tuple(variants)


def _outputs(outputs: Any) -> dict[str, Any]:
    if not isinstance(outputs, Mapping):
        outputs = {
            str(item): item for item in _listed([outputs] if isinstance(outputs, str) else outputs)
        }
    for name, output in outputs.items():
        if not (isinstance(output, str) or callable(output)):
            with under(str(name)):
                raise InputError(f"expected a name in quotes, got {reprlib.repr(output)}.")
    return {str(name): output for name, output in outputs.items()}


class Study(Spec):
    """The `[study]` table. Every combination of `variants`, `sweep` and `sample` is run.

    A key is a dotted key of the case, such as `"plate.angle"`, or a keyword of the function under
    study. Values are in the units of that input.
    """

    variants: Annotated[Sequence[Mapping[str, Any]], PlainValidator(_variants)] = ({},)
    """An explicit list, for keys that change together: the values by key, for each variant."""
    sweep: Annotated[dict[str, Values], BeforeValidator(_dotted)] = {}  # noqa: RUF012
    """A list of values for each key. Every combination of them is run."""
    sample: Annotated[
        dict[str, Annotated[Any, PlainValidator(_range)]], BeforeValidator(_dotted)
    ] = {}  # noqa: RUF012 (pydantic copies it)
    """A range for each key, from which a Latin hypercube draws `samples` points.

    A range is `(low, high)`, `{"log": (low, high)}` or `{"choices": [...]}`.
    """
    samples: Count | None = None
    """The number of points to draw. It is required with `sample`."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """The random seed of the sample."""
    outputs: Annotated[Mapping[str, str | Callable[[Any], Any]], PlainValidator(_outputs)] = {}
    """The result columns, as a list, or as a mapping that names them.

    Each is an expression such as `"centre.w"`, `"peak(Nxx)"` or `"D11 / mass_per_area"`, or a
    function of a variant's summary. If there are none, the kind of job decides.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = self.varied()
        if not keys:
            raise InputError(
                'nothing varies. Add [study.sweep], with "section.clusters" = [16, 32].'
            )
        if bool(self.sample) != bool(self.samples):
            problem = (
                "this key is missing. `samples` is the count, and [study.sample] has the ranges."
            )
            raise InputError(problem, "samples" if self.sample else "sample")
        for key in keys:
            if keys.count(key) > 1:
                raise InputError(f"{key!r} is varied in two tables. Remove it from one.")
        if self.count() > MAX_VARIANTS:
            problem = f"{self.count():,} variants are above the limit of {MAX_VARIANTS:,}."
            raise InputError(f"{problem} Use fewer values, or draw samples in place of a grid.")
        return self

    def varied(self) -> list[str]:
        """The keys that the study varies: those of `variants`, then `sweep`, then `sample`."""
        listed = dict.fromkeys(key for variant in self.variants for key in variant)
        keys = [*listed, *self.sweep, *self.sample]
        if len(keys) > MAX_PARAMETERS:
            raise InputError(
                f"{len(keys):,} keys are above the limit of {MAX_PARAMETERS}. Vary fewer."
            )
        return keys

    def count(self) -> int:
        """The number of variants that the study runs."""
        return len(self.variants) * math.prod(map(len, self.sweep.values())) * (self.samples or 1)

    def parameters(self) -> list[Parameters]:
        """The values of each variant by key. The last key changes fastest."""
        grid = ([{key: value} for value in values] for key, values in self.sweep.items())
        return [
            {key: value for part in parts for key, value in part.items()}
            for parts in itertools.product(self.variants, *grid, self._drawn())
        ]

    def _drawn(self) -> list[Parameters]:
        if not self.samples:
            return [{}]
        from scipy.stats import qmc  # takes half a second to load

        shares = qmc.LatinHypercube(len(self.sample), seed=self.seed).random(self.samples)
        columns = [
            span.at(share) for span, share in zip(self.sample.values(), shares.T, strict=True)
        ]
        return [dict(zip(self.sample, row, strict=True)) for row in zip(*columns, strict=True)]
