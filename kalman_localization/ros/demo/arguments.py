"""The options of ``kalman-localization demo``, apart from the demo so that its help needs no ROS."""

from argparse import ArgumentParser
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        '--out',
        type=Path,
        default=Path('out/demo'),
        metavar='DIR',
        help='for report.html (default: out/demo)',
    )
