"""A localizer fed with messages, and its outputs as one row for each stamp."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Correction, Estimate, Health
from kalman_localization.maps.index import WallIndex
from kalman_localization.messages.intake import Intake
from kalman_localization.models.readings import Odometry, PoseFix, Range, Reading, Scan
from kalman_localization.parameters import Parameters

if TYPE_CHECKING:
    from kalman_localization.map_update.hindsight import Hindsight
    from kalman_localization.report.recorder import Recorder


class Row(NamedTuple):
    restarts: int
    """How often the stamps have gone back. While this stays the same, stamps strictly increase."""
    stamp: float
    estimate: Estimate | None
    health: Health


class _Announcing(Localizer):
    """Shows each reading to `before` first."""

    def __init__(
        self, parameters: Parameters, walls: WallIndex, before: Callable[[Reading | PoseFix], None]
    ) -> None:
        super().__init__(parameters, walls)
        self._before = before

    def add(self, reading: Reading) -> list[Correction]:
        self._before(reading)
        return super().add(reading)

    def add_fix(self, fix: PoseFix) -> list[Correction]:
        self._before(fix)
        return super().add_fix(fix)


class Run:
    """Give each message to `intake` and then call `step`; at the end, call `finish`.

    A row is held until the localizer's time moves on, so that it has every correction made at its stamp and
    nothing from later. It is worked out only when time may be about to. Rows go to the recorder, if there
    is one, and to `on_row`.
    """

    def __init__(
        self,
        parameters: Parameters,
        walls: WallIndex,
        warn: Callable[[str], None],
        recorder: Recorder | None = None,
        hindsight: Hindsight | None = None,
    ) -> None:
        self.localizer: Localizer = _Announcing(parameters, walls, self._hold_row)
        self.intake = Intake(self.localizer, parameters, warn)
        self.on_row: Callable[[Row], None] | None = None
        self._parameters, self._recorder, self._hindsight = parameters, recorder, hindsight
        self._open: tuple[int, float] | None = None
        """The restarts and the stamp of the row that comes next."""
        self._held: Row | None = None
        if recorder:
            self.intake.on_correction = recorder.add_correction
            self.intake.on_reading = partial(recorder.incident_log.add_reading, parameters=parameters)

    def begin(self, on_row: Callable[[Row], None]) -> None:
        """Hand the rows to `on_row` from now on, without one that an interrupted run may have left open."""
        self.on_row, self._open, self._held = on_row, None, None

    def step(self) -> None:
        if (stamp := self.localizer.stamp) is None:
            return
        now = self.localizer.restarts, float(stamp)
        if self._open and now > self._open:
            self.finish()
        if self._open is None or now == self._open:
            self._open, self._held = now, None

    def finish(self) -> None:
        """Hand on the row that is held."""
        row, self._open, self._held = self._row(), None, None
        if row and self._hindsight:
            if row.restarts != self.localizer.restarts:
                self._hindsight.forget()
            elif row.estimate and row.health.trusted:
                self._hindsight.look_back(row.estimate, self.localizer)
        if row and self._recorder:
            self._recorder.add(row.stamp, row.estimate, row.health, lambda: self.localizer.rivals)
            self._recorder.add_calibration(self.localizer.calibration)
        if row and self.on_row:
            self.on_row(row)

    def _hold_row(self, reading: Reading | PoseFix) -> None:
        if self._hindsight and not isinstance(reading, PoseFix):
            self._hindsight.add(reading)
        if self._open and (isinstance(reading, Odometry) or self._end_of(reading) > self._open[1]):
            self._held = self._row()

    def _end_of(self, reading: Range | Scan | PoseFix) -> float:
        if isinstance(reading, PoseFix):
            return reading.stamp
        return reading.stamp + self._parameters.sensor(reading.frame).time_offset + reading.duration

    def _row(self) -> Row | None:
        if self._held or self._open is None:
            return self._held
        return Row(*self._open, self.localizer.estimate, self.intake.health)
