"""envelopes.png: the resultants at first failure, coloured by what fails and how."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from sca_plate import FAILURE_MODES, Envelope

from .figures import label, new_figure


def envelope_figure(envelopes: Sequence[Envelope], materials: Sequence[str]) -> Figure:
    across = min(len(envelopes), 3)
    down = -(-len(envelopes) // across)
    figure = new_figure(max(5.0 * across, 6.5), 4.4 * down + 0.8)
    causes = [list(zip(x.materials.tolist(), x.modes.tolist(), strict=True)) for x in envelopes]
    colours = {x: colormaps["tab10"](i % 10) for i, x in enumerate(sorted(set().union(*causes)))}
    handles = {}
    for number, (envelope, own) in enumerate(zip(envelopes, causes, strict=True), 1):
        axes = figure.add_subplot(down, across, number)
        axes.fill(*envelope.resultants.T, color="0.94", edgecolor="0.6")
        for cause in sorted(set(own)):
            points = envelope.resultants[np.array([each == cause for each in own])]
            (handles[cause],) = axes.plot(*points.T, ".", markersize=4, color=colours[cause])
        axes.axhline(0, color="0.4", linewidth=0.6)
        axes.axvline(0, color="0.4", linewidth=0.6)
        axes.set(title="First failure", xlabel=envelope.names[0], ylabel=envelope.names[1])
        axes.grid(alpha=0.3)
    names = [f"{label(materials[material])}: {FAILURE_MODES[mode]}" for material, mode in handles]
    figure.legend(
        handles.values(), names, loc="outside lower center", ncols=1 + across, markerscale=3
    )
    return figure
