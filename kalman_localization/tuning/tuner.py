"""Tuning from end to end: survey the drive, fit it, and try the result on the localizer itself."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from kalman_localization.console import progress
from kalman_localization.errors import InputError
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Reading
from kalman_localization.parameters import Parameters
from kalman_localization.settings import schema
from kalman_localization.tuning.findings import (
    GEOMETRY,
    LEAST_ON_WALL,
    NOISES,
    Finding,
    judge,
    names,
    written,
)
from kalman_localization.tuning.fit import MOUNT, Fit, fit
from kalman_localization.tuning.map_scale import remark_on_map
from kalman_localization.tuning.survey import Performance, Survey
from kalman_localization.tuning.thinning import clock_offsets

_PARKED = 0.5
"""A robot whose odometry spans less than this (m or rad) has seen one view only."""
_LEAST_LOCALIZED, _WELL_LOCALIZED = 0.5, 0.9
"""Shares of the path. Under the second, the drive is surveyed again with what the first fit has found."""
_CHANCE_WARNINGS, _CHANCE_ERRORS, _CHANCE_LIKELIHOOD = 0.01, 0.002, 0.03
"""By how much two passes may differ and be as good: in shares of the time, and for each degree of freedom."""
_LEAST_ACCEPTED = 0.55
"""A few ranges can pass for localized on the wrong map, but with fewer than this share on walls."""
_RIGID = 0.005
"""A mount that varies by less than this (m, rad) is fixed."""
_CORRECTIONS = ('bias', 'time_offset')
_NO_BETTER = 'left out: the localizer did no better on this bag with it set'
_ON_TF = 'left out: the sensor is tilted, upside down or moving, which only TF can say; correct it there'
_MEND = 'Check the map, --initial-pose and the mounts; `replay` shows what went wrong.'


class Tuning(NamedTuple):
    findings: list[Finding]
    before: Performance
    after: Performance
    remark: str = ''
    """On the size of the map, if that seems wrong."""


def tune(
    readings: list[Reading],
    parameters: Parameters,
    walls: WallIndex,
    warn: Callable[[str], None],
    tilted: Collection[str] = (),
) -> Tuning:
    """The readings should be `thinned`. Raises InputError if the robot is lost for most of its path.

    The mounts of the `tilted` frames, and of those that move, are not written: only TF can describe them.
    """
    bag = _Bag(readings, parameters, walls, tilted)
    survey = bag.survey({})
    before = survey.performance
    if not bag.frames or not survey.track:
        raise InputError(f'none of its {"odometry" if bag.frames else "ranges or scans"} could be used.')
    if survey.extent < _PARKED:
        return Tuning(bag.undetermined('the robot hardly moved'), before, before)

    result = _trusted_fit(bag.best_survey(survey), walls, bag.given, warn)
    tuning = try_out(bag.findings(result), before, lambda values: bag.survey(values).performance)
    if (share := tuning.after.best_accepted) < _LEAST_ACCEPTED:
        raise InputError(f'even when tuned, only {share:.0%} of the readings fit the map. {_MEND}')
    if _is_worse(tuning.after, before):
        warn('The localizer does worse on this bag with the tuned values. Compare with `replay`.')
    return tuning._replace(remark=remark_on_map(result.values))


class _Bag:
    """The readings, the map and the parameters that were given: what every pass shares."""

    def __init__(
        self, readings: list[Reading], given: Parameters, walls: WallIndex, tilted: Collection[str]
    ) -> None:
        self._readings, self._walls = readings, walls
        self.given = replace(given, filter='ekf')  # The others would see the same walls, only more slowly.
        self.frames = sorted({reading.frame for reading in readings if not isinstance(reading, Odometry)})
        self._in_use = schema.flatten(replace(given, sensors={f: given.sensor(f) for f in self.frames}))
        self._on_tf = {f'sensors.{frame}.{part}' for frame in {*tilted, *_moving(readings)} for part in MOUNT}

    def survey(self, values: dict[str, Any]) -> Survey:
        """With these values in place of the given ones."""
        with progress(self._readings, len(self._readings), 'Localizing') as bar:
            return Survey(bar, schema.build(values, self.given), self._walls)

    def best_survey(self, first: Survey) -> Survey:
        """Surveys again if a sensor is on another clock, and with a first fit if the robot was often lost."""
        lags = clock_offsets(self._readings, self.given)
        offsets = {f'sensors.{frame}.time_offset': lag for frame, lag in lags.items()}
        survey = self.survey(offsets) if offsets else first
        if survey.localized >= _WELL_LOCALIZED or not survey.has_readings:
            return survey
        findings = self.findings(fit(survey, self._walls, self.given))
        again = self.survey(offsets | written(f for f in findings if f.kind not in NOISES))
        return max(survey, again, key=lambda each: each.localized)

    def findings(self, result: Fit) -> list[Finding]:
        findings = (judge(name, result, self._in_use) for name in names(self.frames))
        return [_withdrawn(f, _ON_TF) if f.name in self._on_tf else f for f in findings]

    def undetermined(self, reason: str) -> list[Finding]:
        objection = f'not determined: {reason}'
        return [Finding(name, None, objection, self._in_use.get(name)) for name in names(self.frames)]


def try_out(
    findings: list[Finding], before: Performance, trial: Callable[[dict[str, Any]], Performance]
) -> Tuning:
    """Withdraws values until the localizer does no worse with the rest.

    The calibration always stays: the localizer learns that as it goes, so a trial says little about it.
    """

    def writes(kinds: tuple[str, ...]) -> bool:
        return any(f.kind in kinds and not f.objection for f in findings)

    def without(kinds: tuple[str, ...]) -> tuple[list[Finding], Performance]:
        rest = [_withdrawn(f, _NO_BETTER) if f.kind in kinds else f for f in findings]
        return rest, trial(values) if (values := written(rest)) else before

    after = trial(written(findings))
    for suspects in (('sigma',), NOISES):
        if writes(suspects) and _is_worse(after, before):
            findings, after = without(suspects)
    if writes(GEOMETRY):
        # A bias was fitted together with the mount and the scale, so they stand or fall as one. Unlike
        # a noise that is too small, they can raise alarms only by fitting worse: the likelihood shows that.
        if _likelihood_gain(after, before) < -_CHANCE_LIKELIHOOD:
            findings, after = without(GEOMETRY + _CORRECTIONS)
    # Where the noises could not be had, clutter may have passed for walls, so the rest must earn its place.
    elif writes(_CORRECTIONS) and not writes(NOISES) and _likelihood_gain(after, before) < _CHANCE_LIKELIHOOD:
        findings, after = without(_CORRECTIONS)
    return Tuning(findings, before, after)


def _trusted_fit(survey: Survey, walls: WallIndex, given: Parameters, warn: Callable[[str], None]) -> Fit:
    if survey.localized < _LEAST_LOCALIZED or not survey.has_readings:
        causes = ', '.join(cause for cause, _ in survey.performance.causes.most_common(3) if cause)
        raise InputError(
            f'the robot was localized over only {survey.localized:.0%} of its path ({causes}). {_MEND}'
        )
    result = fit(survey, walls, given)
    if (share := max(result.on_wall.values())) < LEAST_ON_WALL:
        raise InputError(f"at most {share:.0%} of any sensor's readings fit the map. {_MEND}")
    if survey.cut_short:
        warn(f'The bag is used only up to where {survey.cut_short}.')
    if survey.localized < _WELL_LOCALIZED:
        warn(f'The robot was localized over only {survey.localized:.0%} of its path. The rest is not used.')
    if result.slips:
        warn(
            f'The odometry disagrees with the ranges by far more than its noise {result.slips} time(s). '
            'Those steps are not counted as noise.'
        )
    return result


def _is_worse(after: Performance, before: Performance) -> bool:
    alarms = Level.WARN, Level.ERROR
    if after.share(*alarms) > before.share(*alarms) + _CHANCE_WARNINGS:
        return True
    if after.share(Level.ERROR) > before.share(Level.ERROR) + _CHANCE_ERRORS:
        return True
    return _likelihood_gain(after, before) < -_CHANCE_LIKELIHOOD


def _likelihood_gain(after: Performance, before: Performance) -> float:
    """For each degree of freedom. Infinite if a sensor is heard only afterwards."""
    if after.frames - before.frames:
        return inf
    return after.log_likelihood / max(after.dof, 1) - before.log_likelihood / max(before.dof, 1)


def _moving(readings: list[Reading]) -> set[str]:
    """The frames whose mounts change. A sensor's first readings may come before its mount is known."""
    mounts = defaultdict(list)
    for reading in readings:
        if not isinstance(reading, Odometry):
            mounts[reading.frame].append(reading.mount)
    return {frame for frame, own in mounts.items() if np.ptp(own[len(own) // 10 :], axis=0).max() > _RIGID}


def _withdrawn(finding: Finding, reason: str) -> Finding:
    return finding._replace(objection=finding.objection or reason)
