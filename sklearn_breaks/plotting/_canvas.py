"""What every display shares: its axes, colours and legend."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_breaks._utils.summary import format_pvalue
from sklearn_breaks._utils.typing import Array

if TYPE_CHECKING:  # matplotlib is optional
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


# From Okabe and Ito's palette for colour-blind readers. Line styles repeat every distinction.
BLUE, VERMILION, ORANGE, GREY = "#0072B2", "#D55E00", "#E69F00", "#555555"
THRESHOLD: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1.4}
# Keeps dollar signs and backslashes in users' text from being read as mathematics.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, the package's plot extra. Run: pip install matplotlib"
        ) from error


def subplots(ax: Axes | Sequence[Axes] | None, count: int) -> Array:
    """Return `count` axes: in a new figure, the ones given, or stacked in place of one given."""
    require_matplotlib()
    from matplotlib import pyplot as plt

    if ax is None:
        size = (8, max(3.6, 1 + 1.4 * count))
        axes = plt.subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    else:
        given = np.array(ax, dtype=object).ravel()
        if len(given) not in (1, count) or not all(isinstance(one, plt.Axes) for one in given):
            several = f", or {count} of them, one a panel" * (count > 1)
            raise ValueError(f"ax must be one matplotlib Axes{several}; got {ax!r}.")
        if len(given) == count:
            return given
        if given[0].get_subplotspec() is None:
            raise ValueError(f"ax is not a subplot, so it cannot be divided. Pass {count} Axes.")
        axes = given[0].get_subplotspec().subgridspec(count, 1).subplots(sharex=True)
        given[0].remove()
    axes = np.ravel(axes)
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    axes[0].figure.align_ylabels(axes)
    return axes


def add_heading(ax: Axes, title: str, *others: Axes) -> None:
    """Put the title and a one-line legend above the axes, where they hide no data."""
    artists = [artist for one in (ax, *others) for artist in one.get_legend_handles_labels()[0]]
    handles = list({artist.get_label(): artist for artist in artists}.values())
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", pad=24, **VERBATIM)
    legend = ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(handles),
        fontsize="small",
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.4,
    )
    for text in legend.get_texts():
        text.set(**VERBATIM)


def draw_line(ax: Axes, x: Array, values: Array, **style: Any) -> Line2D:
    """Draw a line with gaps at NaN, and a dot for each value that has no neighbour to join."""
    present = np.pad(np.isfinite(values), 1)
    alone = present[1:-1] & ~present[:-2] & ~present[2:]
    dots = {"marker": ".", "markevery": alone} if alone.any() else {}
    return ax.plot(x, values, **dots, **style)[0]


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def in_words(name: str) -> str:
    """Return a test's name with the papers' subscripts spelt out."""
    name = re.sub(r"_A test$", " test of the parameters", name)
    name = re.sub(r"_B test$", " test of the restrictions", name)
    return re.sub(r"_([a-d])$", r", variant \1", name)


def verdict(name: str, pvalue: float) -> str:
    name = in_words(name)
    text = format_pvalue(pvalue)
    return f"{name}: p < {text[1:]}" if text.startswith("<") else f"{name}: p = {text}"


def draw_critical_value(rule: Callable[..., object], value: float, alpha: float) -> None:
    """Draw the value with an Axes' axhline or axvline; with too few draws there is none."""
    if np.isfinite(value):
        rule(value, label=f"{percent(alpha)} critical value: {value:.4g}", **THRESHOLD)
    else:
        rule(0, linestyle="none", label=f"too few draws to reject at {percent(alpha)}")


class SingleAxesDisplay:
    """A display that draws on one Axes, under a title."""

    title: str

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        self
        """
        (self.ax_,) = subplots(ax, 1)
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        add_heading(self.ax_, self.title, *self.ax_.child_axes)
        return self

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError


class StackedDisplay:
    """A display with a subplot for each column of a table."""

    def _stack(self, ax: Axes | Sequence[Axes] | None, names: Sequence[Any]) -> None:
        self.axes_ = subplots(ax, len(names))
        self.ax_ = self.axes_[0]
        self.figure_ = self.ax_.figure
        for subplot, name in zip(self.axes_, names, strict=True):
            subplot.set_ylabel(str(name), **VERBATIM)
