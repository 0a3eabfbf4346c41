"""A light curve as it was read, above a few of its transits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ksint_fit.data.transits import Samples, Transit
from ksint_fit.plotting import style

_MOST_TRANSITS = 4
_MOST_POINTS = 200_000


def plot_inspection(
    samples: Samples, transits: Sequence[Transit], time_format: str | None, title: str
) -> Figure:
    """Draw every segment with the transits marked, and the best covered transits below."""
    fullest = sorted(transits, key=lambda transit: (bool(transit.flags), -transit.coverage))
    shown = sorted(fullest[:_MOST_TRANSITS], key=lambda transit: transit.midpoint)
    figure = style.new_figure(10, 6 if shown else 3.5)
    grid = figure.add_gridspec(1 + bool(shown), max(len(shown), 1))
    whole = figure.add_subplot(grid[0, :])
    _draw(whole, samples[:: 1 + len(samples) // _MOST_POINTS], 0, 1)
    if transits:
        midpoints = [transit.midpoint for transit in transits]
        on_floor = whole.get_xaxis_transform()
        whole.plot(midpoints, [0.03] * len(midpoints), "^", color=style.INK, transform=on_floor)
    whole.set(xlabel=style.time_label(time_format), ylabel="Relative flux")
    whole.set_title(style.literal(title))
    first = None
    for column, transit in enumerate(shown):
        ax = figure.add_subplot(grid[1, column], sharey=first)
        _draw(ax, samples[samples.between(*transit.window)], transit.midpoint, 24)
        contacts = 24 * (np.array([transit.start, transit.end]) - transit.midpoint)
        ax.axvspan(*contacts, color=style.FAINT, alpha=0.3, linewidth=0, zorder=0)
        ax.set_title(style.date_text(transit.midpoint, time_format), fontsize=style.SMALL)
        ax.set(xlabel="Hours from mid-transit", ylabel="" if first else "Relative flux")
        ax.tick_params(labelleft=first is None)
        first = first or ax
    return figure


def _draw(ax: Axes, samples: Samples, zero: float, scale: float) -> None:
    size = 1 if len(samples) > 2000 else 3
    for index, (colour, _) in enumerate(style.CURVES):
        part = samples[samples.segment % len(style.CURVES) == index]
        ax.plot(scale * (part.time - zero), part.flux, ".", color=colour, markersize=size)
    style.tidy(ax)
