"""estimates.csv and trajectory.tum, written as the rows come."""

from contextlib import ExitStack
from functools import lru_cache
from math import cos, sin
from pathlib import Path

from kalman_localization.console import printable
from kalman_localization.replay.run import Row
from kalman_localization.text_files import open_for_writing

COLUMNS = 'stamp,x,y,yaw,var_x,cov_xy,var_y,var_yaw,snis,snis_threshold,level,cause'

BATCH = 64
"""Rows that are written in one go, while the code for it is in the processor's cache."""

# A row that has no estimate has a pose of zero, with this variance in x, y and yaw.
NO_POSE_VARIANCE = 1e12

_NO_POSE = f'0,0,0,{NO_POSE_VARIANCE:g},0,{NO_POSE_VARIANCE:g},{NO_POSE_VARIANCE:g}'
_LEVELS = ('OK', 'WARN', 'ERROR')


class Tables(ExitStack):
    """Stamps in a file strictly increase, so each restart of the stamps begins a new pair of files."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.pairs = 0
        self._folder = folder
        self._restarts: int | None = None
        self._waiting: list[Row] = []

    def add(self, row: Row) -> None:
        if row.restarts != self._restarts:
            self._restarts = row.restarts
            self._begin_pair()
        self._waiting.append(row)
        if len(self._waiting) == BATCH:
            self._write_waiting()

    def _write_waiting(self) -> None:
        rows, self._waiting = self._waiting, []
        for row in rows:
            self._write(row)

    def _write(self, row: Row) -> None:
        _, stamp, estimate, health = row
        time, pose = repr(stamp), _NO_POSE
        if estimate:
            x, y, yaw = estimate.pose
            (xx, xy, _), (_, yy, _), (_, _, yaw_variance) = estimate.covariance.tolist()
            east, north = f'{x:.6f}', f'{y:.6f}'
            pose = f'{east},{north},{yaw:.6f},{xx:.9g},{xy:.9g},{yy:.9g},{yaw_variance:.6g}'
            self._trajectory.write(f'{time} {east} {north} 0 0 0 {sin(yaw / 2):.9f} {cos(yaw / 2):.9f}\n')
        self._estimates.write(
            f'{time},{pose},{health.snis:.6g},{health.threshold:.6g},{_LEVELS[health.level]},'
            f'{_cell(health.cause)}\n'
        )

    def _begin_pair(self) -> None:
        self.close()
        ending = f'.restart{self.pairs}' if self.pairs else ''
        self.pairs += 1
        self._estimates, self._trajectory = (
            self.enter_context(open_for_writing(self._folder / name))
            for name in (f'estimates{ending}.csv', f'trajectory{ending}.tum')
        )
        self._estimates.write(COLUMNS + '\n')
        self.callback(self._write_waiting)


@lru_cache(maxsize=256)
def _cell(cause: str) -> str:
    """A frame id comes only after ``sensor:``, so in one cell it cannot begin a spreadsheet formula."""
    text = printable(cause)
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',;" ') else text
