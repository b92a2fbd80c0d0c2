"""The options and the tables that the accuracy and health benchmarks share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import yaml

from benchmarks.recordings import FOLDER, Recording, is_present, load
from kalman_localization.parameters import Parameters
from kalman_localization.settings.schema import build


def parser_with_options(description: str | None) -> ArgumentParser:
    """A parser whose results `parameters_from` and `present` understand."""
    parser = ArgumentParser(description=description)
    parser.add_argument('--filter', choices=('ekf', 'ukf', 'particle'), default='ekf')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE', help='change a parameter')
    parser.add_argument(
        '--cache', type=Path, metavar='DIR', help='keep the decoded bags here for the next run'
    )
    return parser


def parameters_from(arguments: Namespace) -> Parameters:
    """The defaults, but for what the options change."""
    pairs = (setting.partition('=') for setting in arguments.set)
    return build({'filter': arguments.filter} | {name: yaml.safe_load(value) for name, _, value in pairs})


def present(names: Iterable[str], arguments: Namespace) -> Iterator[Recording]:
    """The recordings of those names, saying which are absent."""
    for name in names:
        if is_present(name):
            yield load(name, arguments.cache)
        else:
            print(f'Skipped {name}: it is not in {FOLDER}. Set KALMAN_LOCALIZATION_DATA.')


def print_table(title: str, rows: Sequence[dict[str, str]]) -> None:
    """A Markdown table headed by the rows' keys; nothing if there are no rows."""
    if not rows:
        return
    heads = list(dict.fromkeys(head for row in rows for head in row))
    lines = [heads, *([row.get(head, '') for head in heads] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ['-' * width for width in widths])
    print(f'\n### {title}\n')
    for line in lines:
        print(
            '| ' + ' | '.join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + ' |',
            flush=True,
        )
