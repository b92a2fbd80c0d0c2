"""report.html: one file, with no scripts and nothing to fetch."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from math import inf
from pathlib import Path

from matplotlib.figure import Figure

from kalman_localization.console import clock, printable
from kalman_localization.evaluation.scoring import Score
from kalman_localization.evaluation.verdict import judge
from kalman_localization.localizer.outputs import Level
from kalman_localization.map_update.changes import MapChanges
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.charts import alarm_figure, filter_figure, residual_figure
from kalman_localization.report.incident_picture import incident_figure
from kalman_localization.report.map_picture import LISTED_CHANGES, map_figure
from kalman_localization.report.recorder import Recorder
from kalman_localization.report.style import CHANGE_COLOURS, LEVEL_COLOURS, png
from kalman_localization.text_files import atomic_write

MAX_SENSOR_CHARTS = 16
MAX_TIMES = 12
"""Of one cause, the longest incidents are listed."""

_PICTURE_KEY = (
    '<p class="key">Echoes should lie on walls. If they miss at the start and fit elsewhere at the end, the '
    'robot was kidnapped. If they never fit, check the map and the mounts. If they fit and several '
    'hypotheses share the weight, the place is symmetrical.</p>'
)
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
p, ul, ol { margin: 0; }
ul, ol { padding-left: 24px; }
ol { columns: 250px; column-gap: 2.5em; margin-top: 4px; }
.key { margin-bottom: 8px; }
small, dt, .key { color: #566070; font-size: 12px; font-weight: normal; }
dl { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 22px; margin: 0; }
dd { margin: 0; font-size: 20px; font-weight: 600; white-space: nowrap; }
section dl { gap: 2px 12px; }
section dd { font-size: 14px; }
main { display: grid; grid-template-columns: 1fr 1fr; gap: 10px; margin: 10px 0; }
main > div { display: grid; gap: 10px; align-content: start; min-width: 0; }
img { display: block; width: 100%; }
.incident { border-left: 4px solid var(--level); padding-left: 8px; margin-bottom: 7px; font-size: 13px; }
figure { margin: 6px 0; }
.sensors { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 4px 16px; }
@media (max-width: 900px) {
  main { grid-template-columns: 1fr; }
}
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
    figures = {level.name: f'{history.share(level):.1%}' for level in Level} | {
        'length': clock(history.duration)
    }
    if score:
        figures['RMSE'] = f'{score.rmse:.3f} m'
        if score.usable_rmse is not None and history.seconds[Level.ERROR]:
            figures['RMSE while not at ERROR'] = f'{score.usable_rmse:.3f} m'
        figures['worst error'] = f'{score.worst:.2f} m'
    about = [*([score.sentence()] if score else []), *(note for note in notes if note not in history.notes)]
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
<div>
<section>{_image(alarm_figure(recorder), 'SNIS against its threshold, and the health')}</section>
{_incidents(recorder, plan)}
{_listing('Notes', history.notes)}
<section>{_image(filter_figure(recorder), 'The ellipse and the calibration over time')}
{_calibration(recorder)}</section>
</div>
<div>
<section>{_image(map_figure(recorder, plan), 'The map, with the path coloured by health')}</section>
{_map_changes(recorder.map_changes)}
{_sensors(recorder)}
{_listing('About this run', about)}
</div>
</main>
</body>
</html>
"""
    with atomic_write(path) as file:
        file.write(page)


def _incidents(recorder: Recorder, plan: FloorPlan) -> str:
    """Grouped by cause, so that the advice is given once. The gravest come first, and then the earliest."""
    history, records, entries = recorder.history, recorder.incident_log.records(), []
    began = {(incident.level, incident.cause): incident.start for incident in reversed(history.incidents)}
    alarms = sorted(history.alarms, key=lambda alarm: (-alarm.level, began.get(alarm[:2], inf)))
    for level, cause, seconds, message in alarms:
        own = [
            incident for incident in history.incidents if (incident.level, incident.cause) == (level, cause)
        ]
        longest = sorted(own, key=lambda incident: incident.start - incident.end)[:MAX_TIMES]
        times = ', '.join(
            f'<span title="stamp {i.stamp:.3f}">{i.start:.1f}&ndash;{i.end:.1f}</span>'
            for i in sorted(longest, key=lambda incident: incident.start)
        )
        when = f'At {times} s{", and at other times" * (len(own) > MAX_TIMES)}' if own else ''
        pictures = ''.join(
            f'<figure>{_image(incident_figure(record, plan), "Beams and hypotheses on the map")}</figure>'
            for record in records
            if (record.incident.level, record.incident.cause) == (level, cause)
        )
        entries.append(
            f'<div class="incident" style="--level: {LEVEL_COLOURS[level]}"><b>{level.name} {_text(cause)}'
            f'</b>, {clock(seconds)} in all<br>{_text(message)}<br><small>{when}</small>{pictures}</div>'
        )
    listing = (_PICTURE_KEY if records else '') + (''.join(entries) or 'None.')
    return f'<section id="incidents"><h2>Incidents: {history.incident_count}</h2>{listing}</section>'


def _map_changes(found: MapChanges | None) -> str:
    if found is None:
        return ''
    entries = ''.join(
        f'<li><b style="color: {CHANGE_COLOURS[change.kind]}">{change.kind}</b> {change.place()}</li>'
        for change in found.changes[:LISTED_CHANGES]
    )
    advice = ' The largest are numbered on the map. <code>--updated-map</code> writes a new map.'
    listing = f'{advice}</p><ol>{entries}</ol>' if entries else '</p>'
    return f'<section><h2>Changes to the map</h2><p>{found.sentence()}{listing}</section>'


def _listing(heading: str, sentences: list[str]) -> str:
    entries = ''.join(f'<li>{_text(sentence)}</li>' for sentence in sentences)
    return f'<section><h2>{heading}</h2><ul>{entries}</ul></section>' if entries else ''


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
            chart = _image(residual_figure(record, recorder.history), 'Residuals against time')
        entries.append(f'<div><b>{_text(frame)}</b> <small>{facts}</small>{chart}</div>')
    listing = ''.join(entries) or 'No range was compared with the map.'
    return (
        '<section><h2>Sensors <small>residuals in m; red is rejected</small></h2>'
        f'<div class="sensors">{listing}</div></section>'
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
