"""The look that the report's pictures share. No text from a bag is ever drawn into one."""

from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

LEVEL_COLOURS = ('#0f8a6a', '#e69f00', '#c8261d')
"""OK, WARN and ERROR. They differ in lightness too, for readers who cannot tell red from green."""
BLUE = '#2563b0'
PURPLE = '#9a5fb5'
GREY = '#7b8491'
CHANGE_COLOURS = {'new': '#d6189b', 'gone': '#b5772a'}


def new_figure(width: float, height: float) -> Figure:
    """In inches. It needs no display and leaves pyplot's state alone."""
    figure = Figure(figsize=(width, height), dpi=160)
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes) -> None:
    axes.tick_params(labelsize=8, length=2, color=GREY)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ('left', 'bottom'), color=GREY, linewidth=0.6)
    axes.xaxis.label.set_fontsize(8)
    axes.yaxis.label.set_fontsize(8)


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format='png', dpi='figure', facecolor='white')
    return buffer.getvalue()
