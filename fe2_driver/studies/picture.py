"""study.png: each output against the parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.pictures.figures import label, new_figure, png_bytes
from .study_results import StudyResults
from .values import is_number

MAX_OUTPUTS, MAX_PARAMETERS, MAX_CURVES = 6, 4, 10
ROUNDING = 1e-4

Columns = Mapping[str, Sequence[Any]]
Curve = tuple[Any, ...] | None
"""The values of the other keys along a curve. None is for dots that are not joined."""


def study_picture(results: StudyResults) -> bytes:
    return png_bytes(study_figure(results))


def study_figure(results: StudyResults) -> Figure:
    """A grid has a curve for each value of its other keys. Samples are dots against each key."""
    table = results.table
    names = [name for name, values in results.outputs.items() if any(map(is_number, values))]
    names = names[:MAX_OUTPUTS] or ["seconds"]
    first, *others = _by_interest(results.parameters)
    # Keys that move in step with the first, as in a list of variants, add no curves.
    levels = len(set(table[first]))
    if levels < len(results.runs):
        others = [
            key for key in others if len({*zip(table[first], table[key], strict=True)}) > levels
        ]
    curves: dict[Curve, list[int]] = defaultdict(list)
    for row in range(len(results.runs)):
        curves[tuple(table[key][row] for key in others)].append(row)
    if len(curves) <= MAX_CURVES and len(curves) < len(results.runs):
        panels, across = (
            [(first, name) for name in names],
            min(len(names), 2 if len(names) == 4 else 3),
        )
    else:
        keys = [first, *others][:MAX_PARAMETERS]
        panels, across = [(key, name) for name in names for key in keys], len(keys)
        curves, others = {None: list(range(len(results.runs)))}, []
    down = -(-len(panels) // across)
    figure = new_figure(max(6.0, 4.0 * across), 3.0 * down + 0.8)
    for place, (key, name) in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        for values, rows in curves.items():
            _draw(axes, table, key, name, rows, values)
        _flatten_rounding(axes, table[name])
    if others:
        title = ", ".join(map(label, others))
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, title=title
        )
    return figure


def _flatten_rounding(axes: Axes, column: Sequence[Any]) -> None:
    """An output that differs only by the solver's tolerance is drawn as the constant that it is."""
    values = [value for value in column if is_number(value)] or [0]
    if (size := max(map(abs, values))) and max(values) - min(values) < ROUNDING * size:
        axes.set_ylim(values[0] - 0.1 * size, values[0] + 0.1 * size)
    axes.ticklabel_format(axis="y", useOffset=False)


def _by_interest(parameters: Columns) -> list[str]:
    """The keys that vary: numbers first, and of those the ones with the most values."""
    varied = [key for key, values in parameters.items() if len(set(values)) > 1]
    return sorted(
        varied or list(parameters)[:1] or ["variant"],
        key=lambda key: (
            not _is_numeric(parameters.get(key, ())),
            -len(set(parameters.get(key, ()))),
        ),
    )


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(is_number(value) for value in values if value is not None)


def _draw(axes: Axes, table: Columns, key: str, name: str, rows: list[int], curve: Curve) -> None:
    xs, ys, is_numeric = table[key], table[name], _is_numeric(table[key])
    rows = [row for row in rows if is_number(ys[row]) and xs[row] is not None]
    if is_numeric:
        rows.sort(key=xs.__getitem__)
    else:
        xs = [label(str(value)) for value in xs]
        axes.tick_params("x", labelrotation=20)
    ok, failed = (
        [[column[row] for row in rows if table["status"][row] == status] for column in (xs, ys)]
        for status in ("ok", "failed")
    )
    style = "o-" if is_numeric and curve is not None else "o"
    words = (f"{value:.6g}" if is_number(value) else str(value) for value in curve or ())
    (line,) = axes.plot(*ok, style, markersize=4, label=label(", ".join(words)) or " ")
    axes.plot(*failed, "x", color=line.get_color())
    axes.set(xlabel=label(key), ylabel=label(name))
    axes.grid(alpha=0.3)
