"""Charts as plain data, and the only code that draws them. matplotlib is imported on use."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from spsmodels._typing import Array
from spsmodels.exceptions import InputError

_BLUE, _RED, _GREY = "#1f77b4", "#d62728", "#555555"


class Layer(NamedTuple):
    """One set of marks on a chart, with its label in the legend.

    ``y`` is (low, high) for a band, and (centre, low, high) for intervals, whose ``x`` names the
    rows or the periods. A level is a horizontal line at ``y``.
    """

    style: Literal[
        "points",
        "mark",
        "line",
        "reference",
        "band",
        "level",
        "bars",
        "intervals",
        "intervals by period",
    ]
    x: Any
    y: Any
    label: str | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """A title, the labels of the axes, and the layers in the order in which they are drawn.

    Intervals are cut at any ``xlim``, where they end in an arrow.
    """

    title: str
    xlabel: str
    ylabel: str
    layers: Sequence[Layer]
    xlim: tuple[float, float] | None = None
    xscale: Literal["log"] | None = None

    def draw(self, ax: Any = None) -> Any:
        """Return the figure, after drawing on ``ax`` or else on a new one."""
        ax = new_axes() if ax is None else ax
        count = len(self.layers)
        for j, layer in enumerate(self.layers):
            # Intervals that share their rows stand a little apart.
            _draw_layer(ax, layer, (j - (count - 1) / 2) * 0.66 / count, self.xlim)
        if self.xscale:
            ax.set_xscale(self.xscale)
        if self.xlim:
            ax.set_xlim(self.xlim)
        title, xlabel, ylabel = map(escape_dollars, (self.title, self.xlabel, self.ylabel))
        ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
        if any(layer.label for layer in self.layers):
            ax.legend(fontsize="small")
        return ax.figure


def escape_dollars(text: Any) -> str:
    """Return the text so that matplotlib does not read a dollar sign in it as mathematics."""
    return str(text).replace("$", r"\$")


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4)) -> Any:
    """Return the Axes of a new figure, or an array of them. ``size`` is in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: run 'pip install matplotlib', or install with the extra 'plot'."
        ) from error
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    vars(figure)["_repr_mimebundle_"] = partial(_close_if_inline, figure)
    return axes


def _close_if_inline(figure: Any, **_: Any) -> dict[str, Any]:
    """Close a figure that a notebook is about to show as a value, lest pyplot show it again."""
    from matplotlib import pyplot

    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return {}


def draw_intervals(
    intervals: Array, series: list[str], variables: list[str], title: str, xlabel: str, ax: Any
) -> Any:
    """Return a figure of intervals: all on a single Axes, or else a chart for each variable.

    ``intervals[i, j]`` is (estimate, low, high) for series i, such as a fit or a kind of effect,
    and variable j. Only a single Axes shows ``xlabel``.
    """
    if ax is not None and not np.ndim(ax):
        layers = [Layer("intervals", variables, intervals[i].T, s) for i, s in enumerate(series)]
        return Chart(title, xlabel, "", layers).draw(ax)
    charts = [
        Chart(name, "", "", [Layer("intervals", series, intervals[:, j].T)])
        for j, name in enumerate(variables)
    ]
    return draw_grid(charts, title, ax)


def draw_grid(
    charts: Sequence[Chart],
    title: str,
    axes: Any = None,
    height: float = 1.7,
    shared_rows: bool = False,
) -> Any:
    """Return a figure of small charts, each on its own scale, in rows of three or on ``axes``.

    A chart is ``height`` inches tall. With ``shared_rows``, a new figure names the rows only on its
    left, and has one legend for all the charts.
    """
    if is_new := axes is None:
        rows, columns = (len(charts) + 2) // 3, min(len(charts), 3)
        axes = np.ravel(new_axes(rows, columns, (max(3.1 * columns, 5), 0.5 + height * rows)))
        axes[0].figure.suptitle(escape_dollars(title))
        for spare in axes[len(charts) :]:
            spare.remove()
    elif len(axes := np.ravel(axes)) < len(charts):
        raise InputError(f"ax holds {len(axes)} axes, for {len(charts)} variables. Pass one each.")
    figure = [chart.draw(axis) for chart, axis in zip(charts, axes, strict=False)][0]
    if is_new and shared_rows:
        _share_rows(figure)
    return figure


def _share_rows(figure: Any) -> None:
    """Leave the rows' names on the left alone, and put the last chart's legend below them all."""
    for axis in figure.axes:
        axis.tick_params(labelleft=axis.get_subplotspec().is_first_col())
        if legend := axis.get_legend():
            legend.remove()
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def draw_panels(charts: Sequence[Chart], ax: Any = None) -> Any:
    """Return a figure of four charts: on a 2 x 2 grid, on four Axes, or in the place of one."""
    axes = np.ravel(new_axes(2, 2, (10, 7.5)) if ax is None else ax)
    if len(axes) == 1 and (place := axes[0].get_subplotspec()) is not None:
        figure = axes[0].figure
        cells = place.subgridspec(2, 2, wspace=0.35, hspace=0.5)
        axes[0].remove()
        axes = np.array([figure.add_subplot(cell) for cell in cells])
    if len(axes) != len(charts):
        raise InputError(
            f"ax must hold {len(charts)} axes, as from plt.subplots(2, 2). For one, pass which=."
        )
    return [chart.draw(axis) for chart, axis in zip(charts, axes, strict=True)][0]


def _draw_layer(ax: Any, layer: Layer, shift: float, xlim: tuple[float, float] | None) -> None:
    """Draw one layer. ``shift`` moves intervals off the centres of their rows."""
    style, x, y, label = layer
    label = label and escape_dollars(label)
    if style == "points":
        size = 14 if len(x) < 1000 else 4
        ax.scatter(x, y, s=size, alpha=0.5, color=_BLUE, lw=0, label=label, rasterized=size < 14)
    elif style == "mark":
        ax.scatter(x, y, s=70, marker="X", color=_RED, zorder=3, label=label)
    elif style == "line":
        ax.plot(x, y, color=_RED, label=label)
    elif style == "reference":
        ax.plot(x, y, color=_GREY, linestyle="--", lw=1, label=label)
    elif style == "band":
        ax.fill_between(x, *y, color=_RED, alpha=0.15, lw=0, label=label)
    elif style == "level":
        ax.axhline(y, color=_GREY, linestyle="--", lw=1, label=label)
    elif style == "bars":
        ax.bar([escape_dollars(name) for name in x], y, color=_BLUE, width=0.6, label=label)
        ax.set_xlim(-1, len(x))
    elif style == "intervals by period":
        _draw_periods(ax, x, np.array(y, float), shift, label)
    else:
        _draw_bars(ax, np.array(y, float), np.arange(len(x)) + shift, label, xlim)
        ax.set_yticks(np.arange(len(x)), [escape_dollars(name) for name in x])
        ax.set_ylim(len(x) - 0.5, -0.5)
        ax.axvline(0, color=_GREY, lw=0.8, zorder=0)
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))


def _draw_periods(ax: Any, periods: Any, intervals: Array, shift: float, label: str | None) -> None:
    """Draw (centres, lows, highs) upright: numbers at their own places, and text evenly spaced."""
    numeric = np.asarray(periods).dtype.kind in "iuf"
    places = np.asarray(periods, float) if numeric else np.arange(len(periods))
    step = np.diff(places).min() if len(places) > 1 else 1
    centres, low, high = intervals
    margins = np.abs([centres - low, high - centres])
    ax.errorbar(places + 0.6 * shift * step, centres, margins, fmt="o", ms=4, label=label)
    ax.axhline(0, color=_GREY, lw=0.8, zorder=0)
    ax.margins(y=0.2)  # Room for the legend, which does not avoid error bars.
    shown = slice(None, None, 1 + (len(places) - 1) // 12)
    names = [f"{period:.10g}" if numeric else escape_dollars(period) for period in periods[shown]]
    slant = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 5 else {}
    ax.set_xticks(places[shown], names, **slant)


def _draw_bars(
    ax: Any, intervals: Array, rows: Array, label: str | None, xlim: tuple[float, float] | None
) -> None:
    """Draw (centres, lows, highs) on these rows, with an arrow where ``xlim`` cuts one short."""
    centres, low, high = intervals
    left, right = xlim or (-np.inf, np.inf)
    margins = np.abs([centres - np.maximum(low, left), np.minimum(high, right) - centres])
    points = ax.errorbar(centres, rows, xerr=margins, fmt="o", ms=4, label=label)[0]
    for edge, cut, arrow in (left, low < left, "<"), (right, high > right, ">"):
        if cut.any():
            style = {"color": points.get_color(), "ms": 5, "clip_on": False, "zorder": 3}
            ax.plot(np.full(cut.sum(), edge), rows[cut], arrow, **style)
