"""A tuning as a parameter file, and as tables for the terminal."""

from collections.abc import Iterator, Mapping
from math import floor, log10
from textwrap import wrap
from typing import Any

import numpy as np
import yaml

from kalman_localization.console import printable
from kalman_localization.localizer.outputs import Level
from kalman_localization.parameters import Parameters
from kalman_localization.settings import schema
from kalman_localization.tuning.findings import Finding, parameter_of, written
from kalman_localization.tuning.survey import Performance
from kalman_localization.tuning.tuner import Tuning


def parameter_file(tuning: Tuning, kept: Mapping[str, Any], origin: str) -> str:
    """`kept` holds checked values by name. They stay, but for those that have been tuned."""
    tuned = written(tuning.findings)
    given = [_entry(name, value) for name, value in kept.items() if name not in tuned and value is not None]
    lines = ['# As given.', *given] if given else []
    for name, value in tuned.items():
        lines += ['', *_comment(_explanation(name, tuning.findings, kept.get(name))), _entry(name, value)]
    lines += _left_out(tuning.findings)
    if all(line[:1] in ('', '#') for line in lines):
        lines += ['', '# ROS cannot load a file that sets nothing. This is the default.']
        lines.append(_entry('filter', Parameters().filter))
    head = _comment(
        f'Written by `kalman-localization tune` from {origin}. After +- comes one standard error.'
    )
    if tuning.remark:
        head += ['#', *_comment(tuning.remark)]
    body = [f'    {line}'.rstrip() for line in lines[not lines[0] :]]
    return '\n'.join([*head, '', '/**:', '  ros__parameters:', *body, ''])


def tables(tuning: Tuning) -> Iterator[str]:
    """The lines that compare before and after."""
    rows: list[tuple[str, ...]] = [('Parameter', 'Before', 'After', 'Estimate', '')]
    for finding in tuning.findings:
        unset = 'learnt' if finding.kind == 'sigma' else ''
        values = (
            unset if value is None else np.format_float_positional(round(value, 5) + 0.0, trim='-')
            for value in (finding.in_use, finding.after)
        )
        rows.append((printable(finding.name), *values, _estimate(finding), finding.objection))
    rows += [('',) * 5, ('The localizer on this bag', 'Before', 'After', '', '')]
    for (label, was), now in zip(
        _figures(tuning.before).items(), _figures(tuning.after).values(), strict=True
    ):
        rows.append((label, was, now, '', ''))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield '  '.join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
    if tuning.remark:
        yield from ('', tuning.remark)


def _explanation(name: str, findings: list[Finding], given: Any) -> str:
    """Of a parameter that has been tuned."""
    declared = schema.declaration(name)
    assert declared
    parts = (finding for finding in findings if parameter_of(finding.name) == name)
    estimate = ', '.join(_estimate(part) if part.is_written else 'as it was' for part in parts)
    was = '' if given is None else f' It was given as {given}.'
    return f'{declared.meaning} Estimated: {estimate}.{was}'


def _left_out(findings: list[Finding]) -> list[str]:
    lines = []
    for finding in findings:
        if finding.objection:
            estimate = f' ({_estimate(finding)})' if finding.estimate else ''
            lines += _comment(f'- {finding.name}{estimate} is {finding.objection}.')
    return ['', '# Not set from this bag:', *lines] if lines else []


def _figures(performance: Performance) -> dict[str, str]:
    return {
        'Readings compared with the map': str(performance.readings),
        'Log-likelihood of a reading': f'{performance.mean(performance.log_likelihood):.3f}',
        'NIS for each degree of freedom': f'{performance.nis / max(performance.dof, 1):.2f}',
        'Taken for walls': f'{performance.mean(sum(map(sum, performance.accepted.values()))):.1%}',
        'Time at WARN': f'{performance.share(Level.WARN):.1%}',
        'Time at ERROR': f'{performance.share(Level.ERROR):.1%}',
    }


def _estimate(finding: Finding) -> str:
    """To the second digit of its standard error."""
    if finding.estimate is None:
        return ''
    value, error, _ = finding.estimate
    digits = min(1 - floor(log10(max(error, 1e-9))), 5)
    return f'{value:.{digits}f} +- {max(error, 1e-5):.{digits}f}'


def _entry(name: str, value: Any) -> str:
    """ROS cannot load an empty list, and takes unquoted text such as 1e3 for a number."""
    value = list(value or ['']) if isinstance(value, tuple) else value
    is_text = isinstance(value[0] if isinstance(value, list) else value, str)
    return f'{_yaml(name, quoted=not name.isprintable())}: {_yaml(value, quoted=is_text)}'


def _yaml(value: Any, quoted: bool = False) -> str:
    style = '"' if quoted else None
    text = yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, width=1e9, allow_unicode=True
    )
    return text.strip()[1:-1]


def _comment(text: str) -> list[str]:
    hanging = '#   ' if text.startswith('- ') else '# '
    return wrap(printable(text), 106, initial_indent='# ', subsequent_indent=hanging, break_on_hyphens=False)
