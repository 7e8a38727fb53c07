"""Helpers that all pictures share."""

import io
import warnings

from matplotlib.figure import Figure

MAPPED = ("fibre_damage", "damage", "plastic_strain")
"""A map shows the first non-zero one of these fields. Fibre damage comes before other damage,
because a weave's matrix is soon cracked all over."""


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook display the figure, whether or not pyplot is in use."""
        return png_bytes(self)


def new_figure(width: float, height: float) -> Figure:
    """Create a figure, sized in inches, that needs no screen and leaves pyplot's state alone."""
    return _ShownFigure((width, height), dpi=110, layout="constrained")


def png_bytes(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png")
    return stream.getvalue()


def label(name: str) -> str:
    """Escape a user's name, so that matplotlib neither reads it as mathematics nor hides it."""
    return " " * name.startswith("_") + " ".join(name.split())[:40].replace("$", r"\$")


def title_of(name: str) -> str:
    """Return a quantity's name in words."""
    return name.removeprefix("peak_").replace("von_mises", "von Mises stress").replace("_", " ")
