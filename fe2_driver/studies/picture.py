"""The figure `study.png`, which plots each output against the parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.pictures.figures import label, new_figure
from .values import is_number

# Limits that keep the figure readable. Matplotlib's default cycle has ten colours.
MAX_OUTPUTS, MAX_PARAMETERS, MAX_CURVES = 6, 4, 10
# An output that varies by less than this fraction is drawn as constant, to hide solver residuals.
CONSTANT_SPREAD = 1e-4

Columns = Mapping[str, Sequence[Any]]
Curve = tuple[Any, ...] | None
"""The values that the other parameters have on one curve, or None for a scatter plot."""


def study_figure(table: Columns, parameters: Columns, outputs: Columns) -> Figure:
    """Plot a sweep as a curve for each value of its other keys, and a sample as scatter plots."""
    count = len(table["variant"])
    names = [name for name, values in outputs.items() if any(map(is_number, values))]
    names = names[:MAX_OUTPUTS] or ["seconds"]
    first, *others = _varied_keys(parameters)
    # Keys that change together with the first, as in a list of variants, add no curves.
    levels = len(set(table[first]))
    if levels < count:
        others = [x for x in others if len({*zip(table[first], table[x], strict=True)}) > levels]
    curves: dict[Curve, list[int]] = defaultdict(list)
    for row in range(count):
        curves[tuple(table[key][row] for key in others)].append(row)
    if len(curves) <= MAX_CURVES and len(curves) < count:
        panels = [(first, name) for name in names]
        across = min(len(names), 2 if len(names) == 4 else 3)
    else:
        keys = [first, *others][:MAX_PARAMETERS]
        panels, across = [(key, name) for name in names for key in keys], len(keys)
        curves, others = {None: list(range(count))}, []
    down = -(-len(panels) // across)
    figure = new_figure(max(6.0, 4.0 * across), 3.0 * down + 0.8)
    for number, (key, name) in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number)
        for values, rows in curves.items():
            _draw(axes, table, key, name, rows, values)
        _widen_if_constant(axes, table[name])
    if others:
        entries, title = axes.get_legend_handles_labels(), ", ".join(map(label, others))
        figure.legend(*entries, loc="outside lower center", ncols=3, title=title)
    return figure


def _widen_if_constant(axes: Axes, column: Sequence[Any]) -> None:
    """Widen the y axis of an output that varies only by the solvers' tolerance."""
    values = [value for value in column if is_number(value)] or [0]
    if (size := max(map(abs, values))) and max(values) - min(values) < CONSTANT_SPREAD * size:
        axes.set_ylim(values[0] - 0.1 * size, values[0] + 0.1 * size)
    axes.ticklabel_format(axis="y", useOffset=False)


def _varied_keys(parameters: Columns) -> list[str]:
    """Return the keys that vary, best x axis first: numeric keys, and those with most values."""
    counts = {key: len(set(values)) for key, values in parameters.items()}
    varied = [key for key in parameters if counts[key] > 1]
    varied.sort(key=lambda key: (not _is_numeric(parameters[key]), -counts[key]))
    return varied or list(parameters)[:1] or ["variant"]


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
