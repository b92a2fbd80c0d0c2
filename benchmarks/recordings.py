"""Recorded and simulated drives in one form: readings, a map and the true path."""

import gc
import os
import pickle
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import pi, tau
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial import cKDTree

from benchmarks.rigs import RIGS
from kalman_localization.bags.bag import read_readings
from kalman_localization.evaluation.scoring import read_tum
from kalman_localization.geometry import Pose, compose, invert, wrap
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import FloorPlan, Grid
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.parameters import Parameters
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.robot import Scenario, readings_of, simulate

CHECKOUT = Path(__file__).resolve().parents[1]
FOLDER = Path(os.environ.get('KALMAN_LOCALIZATION_DATA', CHECKOUT.parent / 'shared' / 'data')) / 'recordings'

RECORDED = (
    'create_sonar',
    'intel',
    'fr079',
    'csail',
    'aces',
    'gazebo',
    'gazebo_drift',
    'intel_4_ranges',
    'turtlebot4',
)
ROUGH = ('wean1', 'wean2', 'wean4', 'uji_hall', 'pioneer0', 'snowhite', 'neato1', 'depth_2023a')
"""As their owners mapped them."""
SPARSE = {
    **{f'{name}_{rig}': (name, rig) for name in ('intel', 'csail', 'aces') for rig in RIGS},
    'fr079_tof4': ('fr079', 'tof4'),
}
"""The recording whose lidar gives way to a rig, and the rig."""
_SPARSE_SECONDS = 1100.0
THINNED = ('csail_4_beams', 'gazebo_drift_4_beams')
"""For the tests: four beams of up to 12 m."""
_LAPS = replace(scenarios.flat(), wheels=scenarios.WORN_WHEELS, duration=240.0)
SIMULATED = {
    'flat': _LAPS,
    'flat_beams': replace(_LAPS, sensors=scenarios.BEAMS),
    'flat_sonars': replace(_LAPS, sensors=scenarios.SONARS),
    'twin_rooms': replace(scenarios.twin_rooms(), duration=120.0),
}

_FOUR_BEAMS = {'right': -pi / 2, 'front_right': -0.541, 'front_left': 0.506, 'left': 1.553}
"""The directions that `intel_4_ranges` keeps."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One drive."""

    name: str
    readings: list[Reading]
    plan: FloorPlan
    start: Pose
    reference: np.ndarray | None
    """N x 4: stamp, x, y, yaw."""

    @cached_property
    def walls(self) -> WallIndex:
        return WallIndex(self.plan)

    @cached_property
    def frames(self) -> list[str]:
        return sorted({reading.frame for reading in self.readings if not isinstance(reading, Odometry)})

    @cached_property
    def lidar_view(self) -> float:
        """The lidar's field of view, half a turn or a whole one; zero if there is no lidar."""
        scans = [reading.angles for reading in self.readings[:2000] if isinstance(reading, Scan)]
        return 0.0 if not scans else tau if np.ptp(np.concatenate(scans)) > 1.1 * pi else pi

    @cached_property
    def truth(self) -> np.ndarray:
        """The reference at every odometry stamp that it covers.

        References can be many seconds apart. Between two, odometry is run on from the earlier and back from
        the later, and the two are blended: good enough to tell whether a pose is half a metre off.
        """
        assert self.reference is not None
        ticks = np.array([(r.stamp, *r.pose) for r in self.readings if isinstance(r, Odometry)])
        stamps = self.reference[:, 0]
        frames = [
            compose(pose, invert(odometry))
            for pose, odometry in zip(self.reference[:, 1:].tolist(), poses_at(ticks, stamps), strict=True)
        ]
        ticks = ticks[(ticks[:, 0] >= stamps[0]) & (ticks[:, 0] < stamps[-1])]
        rows = []
        for (stamp, *odometry), later in zip(
            ticks.tolist(), stamps.searchsorted(ticks[:, 0], 'right'), strict=True
        ):
            a, b = compose(frames[later - 1], odometry), compose(frames[later], odometry)
            share = (stamp - stamps[later - 1]) / (stamps[later] - stamps[later - 1])
            change = b[0] - a[0], b[1] - a[1], wrap(b[2] - a[2])
            rows.append((stamp, *(value + share * step for value, step in zip(a, change, strict=True))))
        return np.array(rows)

    def excerpt(self, start: float, end: float) -> list[Reading]:
        """The readings stamped from `start` up to `end`, in the order of the log."""
        return [self.readings[i] for i in np.flatnonzero((self._stamps >= start) & (self._stamps < end))]

    def gaps(self, readings: list[Range | Scan], path: np.ndarray) -> np.ndarray:
        """How far from a wall each echo lies when drawn from the path (N x 4, like the reference)."""
        ends = [np.empty(0, complex)]
        for reading, base in zip(readings, poses_at(path, [r.stamp for r in readings]), strict=True):
            x, y, yaw = compose(base, reading.mount)
            if isinstance(reading, Scan):
                ends.append(complex(x, y) + reading.ranges * np.exp(1j * (yaw + reading.angles)))
            elif np.isfinite(reading.distance):
                ends.append(complex(x, y) + reading.distance * np.exp([1j * yaw]))
        points = np.concatenate(ends)
        return self._wall_points.query(np.c_[points.real, points.imag])[0]

    @cached_property
    def _stamps(self) -> np.ndarray:
        return np.array([reading.stamp for reading in self.readings])

    @cached_property
    def _wall_points(self) -> cKDTree:
        if isinstance(self.plan, Grid):
            (rows, columns), (x, y, yaw) = np.nonzero(self.plan.occupied), self.plan.origin
            points = complex(x, y) + (columns + 0.5 + 1j * (rows + 0.5)) * self.plan.resolution * np.exp(
                1j * yaw
            )
        else:
            ends = self.plan.segments[:, 0::2] + 1j * self.plan.segments[:, 1::2]
            points = np.concatenate([np.linspace(a, b, int(abs(b - a) / 0.02) + 2) for a, b in ends])
        return cKDTree(np.c_[points.real, points.imag])


def poses_at(path: np.ndarray, stamps: np.ndarray | list[float]) -> np.ndarray:
    """The poses (N x 3) interpolated along a path whose rows are stamp, x, y, yaw."""
    columns = path[:, 1], path[:, 2], np.unwrap(path[:, 3])
    return np.column_stack([np.interp(stamps, path[:, 0], column) for column in columns])


def simulated(scenario: Scenario, seed: int = 0, name: str = 'simulated') -> Recording:
    """A drive of the simulator, with the exact path as its reference."""
    steps = list(simulate(scenario, seed))
    reference = np.array([(readings[0].stamp, *pose) for pose, readings in steps])
    return Recording(name, list(readings_of(steps)), scenario.plan, scenario.start, reference)


def is_present(name: str) -> bool:
    """Whether `load` has the data for that name."""
    source = SPARSE[name][0] if name in SPARSE else name.removesuffix('_4_beams')
    return name in SIMULATED or (FOLDER / source / 'about.yaml').exists()


@cache
def load(name: str, cache_folder: Path | None = None) -> Recording:
    """Any of the names above. A bag is decoded once in a run, or once for the cache."""
    if name in SIMULATED:
        return simulated(SIMULATED[name], name=name)
    if name in SPARSE:
        source, rig = SPARSE[name]
        whole = load(source, cache_folder)
        end = whole.readings[0].stamp + _SPARSE_SECONDS
        readings = RIGS[rig].in_place_of_lidar(whole.excerpt(-np.inf, end))
        return replace(
            whole, name=name, readings=readings, reference=whole.reference[whole.reference[:, 0] < end]
        )
    if name in THINNED:
        whole = load(name.removesuffix('_4_beams'), cache_folder)
        return replace(whole, name=name, readings=list(faults.thinned(whole.readings, _FOUR_BEAMS)))

    folder = FOLDER / name
    about = yaml.safe_load((folder / 'about.yaml').read_text())
    reference = read_tum(folder / 'reference.tum') if (folder / 'reference.tum').exists() else None
    readings = _decode(folder / about['bag'], cache_folder and cache_folder / f'{name}.pickle')
    gc.freeze()  # Or the collector's walks over a whole bag would be timed as the localizer's.
    return Recording(name, readings, load_map(folder / about['map']), tuple(about['initial_pose']), reference)


def _decode(bag: Path, kept: Path | None) -> list[Reading]:
    """The bag's readings; from the file `kept` if that is newer than the bag and the code that reads it."""
    package = CHECKOUT / 'kalman_localization'
    sources = [
        bag,
        package / 'bags/bag.py',
        package / 'models/readings.py',
        *package.glob('messages/*.py'),
    ]
    if kept and kept.exists() and kept.stat().st_mtime > max(source.stat().st_mtime for source in sources):
        return pickle.loads(kept.read_bytes())
    readings = list(read_readings(bag, Parameters()))
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        unfinished = kept.with_suffix(f'.{os.getpid()}')
        unfinished.write_bytes(pickle.dumps(readings))
        unfinished.replace(kept)
    return readings
