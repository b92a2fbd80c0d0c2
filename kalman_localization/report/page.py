"""report.html: one file, with no scripts and nothing to fetch."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from kalman_localization.console import clock, printable
from kalman_localization.evaluation.history import History
from kalman_localization.evaluation.scoring import Score
from kalman_localization.evaluation.verdict import judge
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.charts import residual_figure, timeline_figure
from kalman_localization.report.map_picture import map_figure
from kalman_localization.report.recorder import Recorder
from kalman_localization.report.style import LEVEL_COLOURS, png
from kalman_localization.text_files import atomic_write

MAX_SENSOR_CHARTS = 16

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 14px 20px; max-width: 1900px; background: #f3f4f6; color: #1b2028;
  font: 14px/1.35 system-ui, sans-serif; overflow-wrap: anywhere; }
header, section { background: white; border-radius: 6px; padding: 10px 14px; min-width: 0; }
header { display: flex; flex-wrap: wrap; gap: 8px 28px; border-left: 10px solid var(--level); }
header > div { flex: 1 1 420px; }
h1 { margin: 0 0 2px; font-size: 26px; }
h2 { margin: 0 0 6px; font-size: 15px; }
p, ul { margin: 0; }
small, dt { color: #566070; font-size: 12px; font-weight: normal; }
dl { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 22px; margin: 0; }
dd { margin: 0; font-size: 20px; font-weight: 600; white-space: nowrap; }
section dl { gap: 2px 12px; }
section dd { font-size: 14px; }
main { display: grid; grid-template-columns: 6fr 5fr 4.4fr; gap: 10px; margin: 10px 0; }
aside { display: grid; gap: 10px; align-content: start; min-width: 0; }
img { display: block; width: 100%; }
.scroll { max-height: 32vh; overflow-y: auto; }
.incident { border-left: 4px solid var(--level); padding-left: 8px; margin-bottom: 7px; font-size: 13px; }
.sensors { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 4px 16px; }
@media (max-width: 1000px) { main { grid-template-columns: 1fr; } }
@media print { .scroll { max-height: none; } }
"""


def write_report(
    path: str | Path,
    recorder: Recorder,
    plan: FloorPlan,
    title: str,
    notes: Iterable[str] = (),
    score: Score | None = None,
) -> None:
    history = recorder.history
    verdict = judge(history, score)
    figures = {level.name: f'{history.share(level):.1%}' for level in Level} | {'length': clock(history.time)}
    if score:
        figures |= {'RMSE': f'{score.rmse:.3f} m', 'worst error': f'{score.worst:.2f} m'}
    about = ''.join(f'<li>{_text(note)}</li>' for note in [*([score.sentence()] if score else []), *notes])
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{_text(verdict.headline)}: {_text(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<header style="--level: {LEVEL_COLOURS[verdict.level]}">
<div><small>{_text(title)}</small><h1>{_text(verdict.headline)}</h1><p>{_text(verdict.reason)}</p></div>
{_figures(figures)}
</header>
<main>
<section>{_image(map_figure(recorder, plan), 'The map, with the path coloured by health')}</section>
<section>{_image(timeline_figure(recorder), 'Health, SNIS, ellipse and calibration over time')}
{_calibration(recorder)}</section>
<aside>{_incidents(history)}{_sensors(recorder)}</aside>
</main>
{f'<section><h2>About this run</h2><ul>{about}</ul></section>' if about else ''}
</body>
</html>
"""
    with atomic_write(path) as file:
        file.write(page)


def _incidents(history: History) -> str:
    """Grouped by cause, gravest first, so that the advice is given once."""
    groups: dict[tuple[Level, str], list] = {}
    for incident in history.incidents:
        groups.setdefault((incident.level, incident.cause), []).append(incident)
    entries = []
    for level, cause in sorted(groups, key=lambda key: (key[0], history.seconds_by_cause[key]), reverse=True):
        incidents = groups[level, cause]
        longest = max(incidents, key=lambda incident: incident.end - incident.start)
        times = ', '.join(
            f'<span title="stamp {i.stamp:.3f}">{i.start:.1f}&ndash;{i.end:.1f}</span>' for i in incidents
        )
        entries.append(
            f'<div class="incident" style="--level: {LEVEL_COLOURS[level]}"><b>{level.name} {_text(cause)}'
            f'</b>, {clock(history.seconds_by_cause[level, cause])} in all<br>'
            f'{_text(longest.message)}<br><small>At {times} s</small></div>'
        )
    if history.incident_count > len(history.incidents):
        entries.append(f'<small>Only the {len(history.incidents)} gravest and longest are listed.</small>')
    listing = ''.join(entries) or 'None.'
    return (
        f'<section><h2>Incidents: {history.incident_count}</h2><div class="scroll">{listing}</div></section>'
    )


def _sensors(recorder: Recorder) -> str:
    """The least accepted first."""
    entries = []
    for index, (frame, record) in enumerate(
        sorted(recorder.sensors.items(), key=lambda s: s[1].accepted_share)
    ):
        facts = f'{record.accepted_share:.0%} accepted'
        if record.accepted_readings:
            facts += f', {100 * record.mean:+.1f} &plusmn; {100 * record.spread:.1f} cm'
        if record.left_out:
            facts += f', left out for {record.left_out / record.readings:.1%}'
        chart = ''
        if index < MAX_SENSOR_CHARTS:
            chart = _image(residual_figure(record, recorder.history.time), 'Residuals against time')
        entries.append(f'<div><b>{_text(frame)}</b> <small>{facts}</small>{chart}</div>')
    listing = ''.join(entries) or 'No range was compared with the map.'
    return (
        '<section><h2>Sensors <small>residuals in m; red is rejected</small></h2>'
        f'<div class="scroll sensors">{listing}</div></section>'
    )


def _calibration(recorder: Recorder) -> str:
    if not recorder.calibrations.items:
        return ''
    learnt = recorder.calibrations.items[-1][1]
    figures = {name.replace('_', ' '): f'{value:.3f}' for name, value in learnt._asdict().items()}
    return f'<h2>Odometry calibration at the end</h2>{_figures(figures)}'


def _figures(figures: dict[str, str]) -> str:
    return '<dl>{}</dl>'.format(''.join(f'<div><dt>{k}</dt><dd>{v}</dd></div>' for k, v in figures.items()))


def _image(figure: Figure, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{b64encode(png(figure)).decode()}">'


def _text(text: str) -> str:
    return escape(printable(text))
