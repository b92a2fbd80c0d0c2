"""`kalman-localization map`: say what a map file holds, and draw it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import listing
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import FloorPlan, Grid, Walls
from kalman_localization.parameters import Parameters
from kalman_localization.report.map_drawing import draw_plan
from kalman_localization.text_files import atomic_write, is_same_file

_PICTURE_FORMATS = ('png', 'svg', 'pdf')


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        'map', metavar='MAP', type=Path, help='a wall list, a map-server YAML file, or an SDF world or model'
    )
    parser.add_argument(
        '--draw', metavar='FILE', type=Path, help='draw the map into a .png, .svg or .pdf file'
    )
    parser.add_argument(
        '--sensor-height',
        metavar='METRES',
        type=float,
        default=Parameters().sensor_height,
        help='where an SDF world is cut (default: %(default)s)',
    )


def run(arguments: Namespace) -> int:
    plan = load_map(arguments.map, arguments.sensor_height)
    heading, *details = _describe_grid(plan) if isinstance(plan, Grid) else _describe_walls(plan)
    print(f'{arguments.map}: {heading}', *details, *(f'Note: {note}' for note in plan.notes), sep='\n  ')
    if arguments.draw:
        _draw(plan, arguments.map.name, arguments.draw)
        print(f'Drew {arguments.draw}')
    return 0


def _describe_grid(grid: Grid) -> list[str]:
    rows, columns = grid.occupied.shape
    occupied, free = np.count_nonzero(grid.occupied), np.count_nonzero(grid.free)
    x, y, yaw = grid.origin
    corners = np.array([0, columns, 1j * rows, columns + 1j * rows]) * grid.resolution
    corners = corners * np.exp(1j * yaw) + complex(x, y)
    return [
        f'an occupancy grid of {columns} x {rows} cells at {grid.resolution:g} m',
        f'Cells: {occupied:,} occupied, {free:,} free, {rows * columns - occupied - free:,} unknown',
        f'Origin: x {x:g} m, y {y:g} m, yaw {yaw:g} rad',
        _extent(corners.real, corners.imag),
    ]


def _describe_walls(walls: Walls) -> list[str]:
    x1, y1, x2, y2 = walls.segments.T
    lines = [f'{_count(len(x1), "wall segment")} and {_count(len(walls.lines), "endless line")}']
    if len(x1):
        lines += [
            f'Length of the segments: {np.hypot(x2 - x1, y2 - y1).sum():.2f} m',
            _extent(np.r_[x1, x2], np.r_[y1, y2]),
        ]
    if walls.named:
        lines.append(f'Named walls: {listing(walls.named)}')
    return lines


def _count(count: int, noun: str) -> str:
    return f'{count:,} {noun}{"" if count == 1 else "s"}'


def _extent(x: np.ndarray, y: np.ndarray) -> str:
    return f'Extent: x {x.min():.2f} to {x.max():.2f} m, y {y.min():.2f} to {y.max():.2f} m'


def _draw(plan: FloorPlan, title: str, path: Path) -> None:
    picture_format = path.suffix.lower().lstrip('.')
    if picture_format not in _PICTURE_FORMATS:
        raise InputError(f'{path}: cannot draw in that format. End the name with .png, .svg or .pdf.')
    if isinstance(plan, Grid) and plan.image and is_same_file(path, plan.image):
        raise InputError(f"{path}: this is the map's own image. Draw into another file.")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(
            'Drawing needs Matplotlib: pip install matplotlib, or apt install python3-matplotlib.'
        ) from None

    figure = Figure(figsize=(12, 9))
    axes = figure.subplots()
    draw_plan(axes, plan)
    axes.set_title(title.replace('$', r'\$'))
    with atomic_write(path) as file:
        figure.savefig(file.buffer, format=picture_format, dpi=150, bbox_inches='tight')
