"""What all the plots share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pmdask.present.wording import number

INK = "#222222"
#: These put a legend under the axes and their label, where it hides nothing.
BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, 0),
    "borderaxespad": 4.5,
    "frameon": False,
}


def set_texts(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Label the axes. Matplotlib would read the text between two `$` as a formula."""
    ax.set_title(title, fontsize="medium", parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def use_log_scale(ax: Axes, side: str, low: float, high: float) -> None:
    """A logarithmic "x" or "y" axis with plain numbers."""
    ax.set(**{f"{side}scale": "log"})
    axis = ax.xaxis if side == "x" else ax.yaxis
    within = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 2000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=within, numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_formatter(NullFormatter())


def use_light_frame(ax: Axes) -> None:
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def add_notice(ax: Axes, text: str) -> None:
    """Say, in the middle of the axes, why there is nothing to see."""
    box: dict[str, Any] = {"facecolor": "white", "edgecolor": "#bbbbbb", "boxstyle": "round"}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox=box, zorder=9)
