"""A localizer fed with messages, and its outputs as one row for each stamp."""

from collections.abc import Callable
from typing import NamedTuple

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Estimate, Health
from kalman_localization.maps.index import WallIndex
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.report.recorder import Recorder


class Row(NamedTuple):
    restarts: int
    """How often the stamps have gone back. While this stays the same, stamps strictly increase."""
    stamp: float
    estimate: Estimate | None
    health: Health


class Run:
    """Give each message to `intake` and then call `step`; at the end, call `finish`.

    A row is held until the localizer's time moves on, so that it has every correction made at its stamp and
    nothing from later. Rows go to the recorder, if there is one, and to `on_row`.
    """

    def __init__(
        self,
        parameters: Parameters,
        walls: WallIndex,
        warn: Callable[[str], None],
        recorder: Recorder | None = None,
    ) -> None:
        self.localizer = Localizer(parameters, walls)
        self.intake = Intake(self.localizer, parameters, warn)
        self.on_row: Callable[[Row], None] | None = None
        self._recorder = recorder
        self._held: Row | None = None
        if recorder:
            self.intake.on_correction = recorder.add_correction

    def step(self) -> None:
        localizer, held = self.localizer, self._held
        stamp, restarts = localizer.stamp, localizer.restarts
        if stamp is None:
            return
        if held and held.restarts == restarts:
            if stamp < held.stamp:
                return
            if stamp > held.stamp:
                self.finish()
        else:
            self.finish()
        self._held = Row(restarts, float(stamp), localizer.estimate, localizer.health)

    def finish(self) -> None:
        """Hand on the row that is held."""
        row, self._held = self._held, None
        if row and self._recorder:
            self._recorder.add(row.stamp, row.estimate, row.health)
            self._recorder.add_calibration(self.localizer.calibration)
        if row and self.on_row:
            self.on_row(row)
