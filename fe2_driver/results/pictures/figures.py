"""What all pictures share."""

import io
import warnings

from matplotlib.figure import Figure

MAPPED = ("fibre_damage", "damage", "plastic_strain")
"""A map shows the first of these that is not zero. A weave's matrix is soon cracked all over."""


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it by this, whether or not pyplot is in use."""
        return png_bytes(self)


def new_figure(width: float, height: float) -> Figure:
    """A figure, in inches, that needs no screen and leaves pyplot's state alone."""
    return _ShownFigure((width, height), dpi=110, layout="constrained")


def png_bytes(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png")
    return stream.getvalue()


def label(name: str) -> str:
    """A user's name, which matplotlib must not read as mathematics or as hidden."""
    return " " * name.startswith("_") + " ".join(name.split())[:40].replace("$", r"\$")


def title_of(name: str) -> str:
    """A quantity's name in words."""
    return name.removeprefix("peak_").replace("von_mises", "von Mises stress").replace("_", " ")
