"""One look for every figure. Figures are made without pyplot, so they need no display and no closing."""

import io
from functools import cache
from importlib.metadata import distribution
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
POSTERIOR, BASELINE = COLOURS[:2]
DATA = "#222222"
MUTED = "#999999"  # priors, and what was left out
COLOUR_MAP = "viridis"
INTERVAL_LABEL = "Posterior, 5-50-95 %"

_EAST_ASIAN_FONT = "Noto Sans CJK JP"  # it has the Chinese and Korean letters too


@cache
def _load_east_asian_font() -> None:
    package = distribution("noto-cjk-sans-jp-regular")
    fontManager.addfont(str(package.locate_file("noto_cjk_sans_jp_regular/NotoSansCJKjp-Regular.otf")))


class _Figure(Figure):
    """A figure that can draw the Japanese, Chinese and Korean letters which matplotlib's own font lacks."""

    def draw(self, renderer: RendererBase) -> None:
        _load_east_asian_font()
        for text in self.findobj(Text):
            if _EAST_ASIAN_FONT not in (families := text.get_fontfamily()):
                text.set_fontfamily([*families, _EAST_ASIAN_FONT])
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """For a notebook, which by itself shows figures only once pyplot is in use."""
        return png_bytes(self)


def png_bytes(made: Figure) -> bytes:
    """The figure as a picture. `savefig` would draw it twice, once only to lay it out."""
    FigureCanvasAgg(made).print_png(buffer := io.BytesIO())
    return buffer.getvalue()


def figure(
    rows: int = 1, columns: int = 1, *, width: float = 8.0, height: float = 4.2, **grid: Any
) -> tuple[Figure, Any]:
    """A figure of the given size in inches and its axes, as `subplots` returns them."""
    made = _Figure(figsize=(width, height), dpi=110, layout="constrained")
    axes = made.subplots(rows, columns, **grid)
    for panel in made.axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.set_axisbelow(True)
    return made, axes


def band(axes: Axes, x: ArrayLike, quantiles: Any, label: str = INTERVAL_LABEL, colour: str = POSTERIOR) -> None:
    """A median line inside its interval; `quantiles` holds the lower, middle and upper curves."""
    low, median, high = quantiles
    axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, median, color=colour, label=label)


def log_axis(axes: Axes, which: str = "x") -> None:
    """Make the axes named in `which` ("x", "y" or "xy") logarithmic, with plain numbers. Call it after plotting."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        low, high = sorted(axis.get_view_interval())
        steps = (
            (1.0,) if high > 2000 * low else (1.0, 2.0, 5.0) if high > 8 * low else (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0)
        )
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def depth_band(
    axes: Axes, depth: ArrayLike, quantiles: Any, label: str = INTERVAL_LABEL, colour: str = POSTERIOR
) -> None:
    """`band`, against a vertical axis."""
    low, median, high = quantiles
    axes.fill_betweenx(depth, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(median, depth, color=colour, label=label)


def shared_legend(made: Figure, *panels: Axes, columns: int = 4, above: bool = False) -> None:
    """Each label of these panels, or of all, once. It goes `above` where a shared axis label takes the bottom."""
    entries: dict[str, Any] = {}
    for axes in panels or made.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(plain_text(label), handle)
    place: Any = "outside upper center" if above else "outside lower center"
    made.legend(entries.values(), entries.keys(), loc=place, ncols=columns, frameon=False, fontsize=9)


def plain_text(text: str) -> str:
    """A user's text for a figure, where dollar signs would start a formula."""
    return text.replace("$", r"\$")
