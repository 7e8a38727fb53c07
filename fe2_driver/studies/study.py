"""The `[study]` table: the parameter values of each variant, and the outputs to collect."""

import itertools
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, Number, Positive, Spec, Whole

from .values import Parameters

# Chosen limits, which catch a mistyped study before its list of variants fills the memory.
MAX_VARIANTS = 100_000
MAX_PARAMETERS = 100


def _listed(values: Any) -> tuple[Any, ...]:
    """Return the items of a list, a range, an array or a generator, as plain Python values."""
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
    """The range, or the list of choices, from which a sampled parameter is drawn."""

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

    def at(self, fractions: FloatArray) -> list[Any]:
        """Return the values at these fractions of the range: 0 is its start, and 1 its end."""
        if self.uniform:
            return list(np.interp(fractions, (0, 1), self.uniform).tolist())
        if self.log:
            return list(np.exp(np.interp(fractions, (0, 1), np.log(self.log))).tolist())
        assert self.choices
        return [self.choices[int(x * len(self.choices))] for x in fractions]


def _range(value: Any) -> _Range:
    if isinstance(value, Mapping | _Range):
        return _Range.from_table(value)
    try:
        return _Range.from_table({"uniform": value})
    except InputError as error:
        raise InputError(f"{error.problem} A range is [low, high].") from None


def _dotted_keys(table: Any) -> dict[str, Any]:
    """Flatten nested tables to dotted keys. TOML reads an unquoted dotted key as nested tables."""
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
    """Check the list of variants. Only a table under a quoted dotted key is kept as one value."""
    variants = []
    for index, row in enumerate(_listed(rows)):
        if not isinstance(row, Mapping):
            problem = f"expected a table of keys and values, got {reprlib.repr(row)}."
            raise InputError(problem, str(index))
        variant: Parameters = {}
        for key, value in row.items():
            variant |= {key: value} if "." in str(key) else _dotted_keys({key: value})
        variants.append(variant)
    return tuple(variants)


def _outputs(outputs: Any) -> dict[str, Any]:
    if not isinstance(outputs, Mapping):
        items = _listed([outputs] if isinstance(outputs, str) else outputs)
        outputs = {str(item): item for item in items}
    for name, output in outputs.items():
        if not (isinstance(output, str) or callable(output)):
            raise InputError(f"expected a name in quotes, got {reprlib.repr(output)}.", str(name))
    return {str(name): output for name, output in outputs.items()}


class Study(Spec):
    """The `[study]` table. Every combination of `variants`, `sweep` and `sample` is run.

    A key is a dotted key of the case, such as `"plate.angle"`, or a keyword of the function under
    study. Values are in the units of that input.
    """

    variants: Annotated[Sequence[Mapping[str, Any]], PlainValidator(_variants)] = ({},)
    """An explicit list, for keys that change together: the values by key, for each variant."""
    sweep: Annotated[dict[str, Values], BeforeValidator(_dotted_keys)] = {}  # noqa: RUF012
    """A list of values for each key. Every combination of the values is run."""
    sample: Annotated[
        dict[str, Annotated[Any, PlainValidator(_range)]], BeforeValidator(_dotted_keys)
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
    function of a variant's summary. The default outputs depend on the kind of analysis.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = self.varied()
        if not keys:
            example = '"section.clusters" = [16, 32]'
            raise InputError(f"nothing varies. Add a [study.sweep], such as {example}.")
        if bool(self.sample) != bool(self.samples):
            missing = "samples" if self.sample else "sample"
            fix = "`samples` is the count, and [study.sample] has the ranges."
            raise InputError(f"this key is missing. {fix}", missing)
        for key in keys:
            if keys.count(key) > 1:
                raise InputError(f"{key!r} is varied in two tables. Remove it from one.")
        if self.count() > MAX_VARIANTS:
            problem = f"{self.count():,} variants are above the limit of {MAX_VARIANTS:,}."
            raise InputError(f"{problem} Use fewer values, or draw samples in place of a grid.")
        return self

    def varied(self) -> list[str]:
        """Return the varied keys, in the order `variants`, `sweep`, `sample`."""
        listed = dict.fromkeys(key for variant in self.variants for key in variant)
        keys = [*listed, *self.sweep, *self.sample]
        if len(keys) > MAX_PARAMETERS:
            raise InputError(f"{len(keys):,} keys exceed the limit of {MAX_PARAMETERS}. Use fewer.")
        return keys

    def count(self) -> int:
        """Return the number of variants that the study runs."""
        return len(self.variants) * math.prod(map(len, self.sweep.values())) * (self.samples or 1)

    def parameters(self) -> list[Parameters]:
        """Return the values of each variant, by key. The last key changes fastest."""
        grid = ([{key: value} for value in values] for key, values in self.sweep.items())
        return [
            {key: value for part in parts for key, value in part.items()}
            for parts in itertools.product(self.variants, *grid, self._sample_points())
        ]

    def _sample_points(self) -> list[Parameters]:
        if not self.samples:
            return [{}]
        from scipy.stats import qmc  # Imported on use: it takes half a second to load.

        fractions = qmc.LatinHypercube(len(self.sample), seed=self.seed).random(self.samples)
        columns = [span.at(x) for span, x in zip(self.sample.values(), fractions.T, strict=True)]
        return [dict(zip(self.sample, row, strict=True)) for row in zip(*columns, strict=True)]
