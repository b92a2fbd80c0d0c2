"""One ERROR incident: the beams on the map as it began and as it ended, and the hypotheses between."""

from math import cos, dist, sin

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kalman_localization.geometry import Pose
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.incident_log import IncidentRecord, Moment
from kalman_localization.report.map_drawing import draw_square
from kalman_localization.report.style import BLUE, GREY, LEVEL_COLOURS, PURPLE, new_figure

_BEGAN, _ENDED = LEVEL_COLOURS[Level.ERROR], BLUE
# A view reaches at least this far from its centre (m).
_LEAST_REACH = 1.5
# A close-up holds this share of the echoes, so that a few long beams do not shrink the rest (%).
_ECHOES_IN_VIEW = 92
# A view is this many times as wide as what it must hold.
_MARGIN = 1.25
# A hypothesis is labelled with its weight if that is at least this.
_LABELLED_WEIGHT = 0.05
# Labels stay this share of the view apart.
_LABEL_WIDTH = 0.14
_BACKING = {'fc': 'white', 'ec': 'none', 'alpha': 0.8, 'pad': 1}


def incident_figure(record: IncidentRecord, plan: FloorPlan) -> Figure:
    figure = new_figure(6.0, 2.25)
    layout = {'left': 0.005, 'right': 0.995, 'top': 0.9, 'bottom': 0.01, 'wspace': 0.03}
    began, between, ended = figure.subplots(1, 3, gridspec_kw=layout)
    _close_up(began, plan, record.first, _BEGAN, f'At its start, {record.first.time:.1f} s')
    _hypotheses(between, plan, record)
    _close_up(ended, plan, record.last, _ENDED, f'At its end, {record.last.time:.1f} s')
    return figure


def _close_up(axes: Axes, plan: FloorPlan, moment: Moment, colour: str, title: str) -> None:
    robot, echoes = complex(*moment.pose[:2]), np.r_[moment.ends, moment.earlier_ends]
    lengths = np.abs(echoes - robot)
    near = echoes[lengths <= np.percentile(lengths, _ECHOES_IN_VIEW)] if len(echoes) else echoes
    _frame(axes, plan, np.r_[robot, near], title)
    beams = np.c_[moment.origins, moment.ends].view(float).reshape(-1, 2, 2)
    is_dense = len(beams) > 40
    lines = LineCollection(list(beams), colors=colour, linewidths=0.4, alpha=0.15 if is_dense else 0.6)
    axes.add_collection(lines, autolim=False)
    axes.plot(moment.earlier_ends.real, moment.earlier_ends.imag, '.', color=colour, ms=3, mew=0, alpha=0.45)
    axes.plot(moment.ends.real, moment.ends.imag, '.', color=colour, ms=2.5 if is_dense else 5, mew=0)
    _draw_pose(axes, moment.pose, colour)


def _hypotheses(axes: Axes, plan: FloorPlan, record: IncidentRecord) -> None:
    poses = [record.first.pose, record.last.pose, *(hypothesis.pose for hypothesis in record.hypotheses)]
    points = np.array([complex(x, y) for x, y, _ in poses])
    title = f'Hypotheses at {record.hypotheses_at:.1f} s' if record.hypotheses else 'No other hypothesis'
    # The echoes give the walls around the poses a place in the view.
    reach = float(np.median(np.abs(record.first.ends - points[0]))) if len(record.first.ends) else 0.0
    _frame(axes, plan, np.r_[points + reach * (1 + 1j), points - reach * (1 + 1j)], title)
    _draw_pose(axes, record.first.pose, _BEGAN)
    _draw_pose(axes, record.last.pose, _ENDED)
    labelled: list[Pose] = []
    label_width = _LABEL_WIDTH * np.ptp(axes.get_xlim())
    for weight, pose, _ in record.hypotheses:
        is_likely = weight >= _LABELLED_WEIGHT
        _draw_pose(axes, pose, PURPLE, size=13.0 if is_likely else 8.0, zorder=4)
        if is_likely and all(dist(pose[:2], other[:2]) > label_width for other in labelled):
            labelled.append(pose)
            label = axes.annotate(f'{weight:.0%}', pose[:2], (0, 8), textcoords='offset points', ha='center')
            label.set(size=7, color=PURPLE, bbox=_BACKING, zorder=6)


def _frame(axes: Axes, plan: FloorPlan, points: np.ndarray, title: str) -> None:
    """A square of the map that holds the points, with its centre and width in a corner."""
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    centre, span = (low + high) / 2, high - low
    reach = max(_MARGIN * max(span.real, span.imag) / 2, _LEAST_REACH)
    draw_square(axes, plan, centre, reach)
    axes.set(xticks=[], yticks=[], xlabel='', ylabel='')
    axes.set_title(title, fontsize=8, pad=3)
    for spine in axes.spines.values():
        spine.set(color=GREY, linewidth=0.6)
    x, y = np.round([centre.real, centre.imag], 1) + 0.0
    place = f'{2 * reach:.0f} m wide, around ({x:.1f}, {y:.1f})'
    axes.text(0.02, 0.02, place, size=6.5, color='#404854', bbox=_BACKING, transform=axes.transAxes, zorder=7)


def _draw_pose(axes: Axes, pose: Pose, colour: str, size: float = 10.0, zorder: float = 5) -> None:
    """An arrowhead, of a size in points."""
    x, y, yaw = pose
    corners = np.array([1.0, -0.7 + 0.65j, -0.35, -0.7 - 0.65j, 1.0]) * complex(cos(yaw), sin(yaw))
    marker = np.c_[corners.real, corners.imag]
    axes.plot(x, y, marker=marker, ms=size, color=colour, mec='white', mew=0.5, zorder=zorder)
