"""One step of the filter: from a belief and an event to the next belief."""

from math import inf
from typing import NamedTuple

from kalman_localization.errors import InputError
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.bank import Bank, Hypothesis
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.guidance import guided, restrained
from kalman_localization.localizer.tracking.odometry_noise import FROM_RANGES, FROM_SCANS, OdometryNoise
from kalman_localization.localizer.tracking.pacing import watched_after
from kalman_localization.localizer.tracking.particles import Cloud, Heard
from kalman_localization.localizer.tracking.range_residual import range_residual
from kalman_localization.localizer.tracking.range_update import correct_range
from kalman_localization.localizer.tracking.scan_residual import scan_residual
from kalman_localization.localizer.tracking.scan_update import clutter_in, correct_scan
from kalman_localization.localizer.tracking.sensors import LEAST_MOTION, SensorState, is_odd_one_out, peers
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Parameters

_CLEAN = 2 / 3
"""With less than this share of a scan on walls, the pose may be pulled about, or stuck: what was learnt
of the odometry's noise is then in doubt."""


class Event(NamedTuple):
    """Something that happened at a moment on the odometry's path. With no other field, motion."""

    sample: Sample
    reading: Range | Scan | None = None
    beams: Beams | None = None
    """Of a scan."""
    bank: Bank | None = None
    """New hypotheses, in place of the old. What was learnt at the old pose goes with it."""


class Tracker:
    """Predicts and corrects, given a map and parameters. It keeps no state of its own."""

    def __init__(self, parameters: Parameters, walls: WallIndex | None) -> None:
        self.parameters, self.walls = parameters, walls
        named = walls.plan.named if walls and isinstance(walls.plan, Walls) else {}
        for frame, sensor in parameters.sensors.items():
            if walls and sensor.wall and sensor.wall not in named:
                raise InputError(
                    f'sensors.{frame}.wall is {sensor.wall!r}, but the map has no wall of that name '
                    f'(it names {", ".join(named) or "none"}). Name the wall in a wall list.'
                )
        self.lines = {
            frame: named[each.wall] for frame, each in parameters.sensors.items() if each.wall in named
        }
        """The wall of each sensor that is bound to one."""
        plan = walls.plan if walls else None
        self._has_one_wall = isinstance(plan, Walls) and len(plan.segments) + len(plan.lines) == 1

    def step(self, belief: Belief, event: Event) -> tuple[Belief, Residual | None]:
        """Predict to the event, correct by its reading, and learn from what is left of that."""
        sample, reading, beams, bank = event
        if bank is not None:
            return Belief(sample, bank, OdometryNoise(sample.path), {}), None
        prior = belief.predicted(sample, self.parameters.odometry)
        if reading is None or self.walls is None or not prior.bank:
            return prior, None
        if reading.frame not in prior.sensors:
            first = SensorState.first(reading, sample, self.walls.roughness, self.parameters.snis.window)
            prior = prior._replace(sensors={**prior.sensors, reading.frame: first})
        if isinstance(reading, Range):
            return self._take_range(prior, reading, self.walls)
        assert beams
        return self._take_scan(prior, reading, beams, self.walls)

    def _take_scan(
        self, prior: Belief, scan: Scan, beams: Beams, walls: WallIndex
    ) -> tuple[Belief, Residual]:
        sensor = prior.sensors[scan.frame]
        noise = sensor.noise.given(self.parameters.sensor(scan.frame))
        others = [other for other in peers(prior.sensors, scan.frame, prior.sample.stamp) if other.used]
        outcome = correct_scan(prior, sensor, beams, walls, noise, others)
        residual = scan_residual(prior, scan, beams, outcome, walls, noise, others)
        clutter = clutter_in(beams, outcome.best, walls)
        posterior = self._posterior(prior, scan, outcome.bank, residual, beams, clutter)
        if outcome.best.share < _CLEAN:
            return posterior._replace(odometry_noise=OdometryNoise(prior.sample.path)), residual
        return posterior.with_noise_learnt(prior, FROM_SCANS, self.parameters.odometry), residual

    def _take_range(self, prior: Belief, reading: Range, walls: WallIndex) -> tuple[Belief, Residual]:
        sensor, line = prior.sensors[reading.frame], self.lines.get(reading.frame)
        noise = sensor.noise.given(self.parameters.sensor(reading.frame))
        outcome = correct_range(prior, sensor, reading, walls, line, noise)
        residual = range_residual(prior, reading, outcome)
        posterior = self._posterior(prior, reading, outcome.bank, residual)
        others = peers(prior.sensors, reading.frame, prior.sample.stamp)
        # The cloud is there to tell one wall from another, which a lidar does by itself.
        if line or self._has_one_wall or any(other.is_lidar and other.used for other in others):
            return posterior._replace(cloud=None), residual
        if not (sensor.used and reading.max_range) or residual.frozen:
            return posterior, residual
        posterior = self._consult_cloud(prior, posterior, Heard(prior.sample, reading, noise), walls)
        return posterior.with_noise_learnt(prior, FROM_RANGES, self.parameters.odometry), residual

    def _posterior(
        self,
        prior: Belief,
        reading: Range | Scan,
        bank: Bank,
        residual: Residual,
        beams: Beams | None = None,
        clutter: Beams | None = None,
    ) -> Belief:
        """A sensor that is left out is compared with the map, but corrects and learns nothing."""
        sample, old = prior.sample, prior.sensors[reading.frame]
        fault, used = old.judged(
            residual.misfit, residual.frozen, peers(prior.sensors, reading.frame, sample.stamp)
        )
        sensors = {**prior.sensors, reading.frame: old._replace(fault=fault)} if fault else prior.sensors
        heeded = old.used and not (residual.frozen or is_odd_one_out(sensors, reading.frame, sample.stamp))
        bank = bank if heeded else prior.bank
        sensor = SensorState(
            old.is_lidar,
            residual.noise if heeded and not old.suspect else old.noise,
            heard=sample,
            applied=old.applied if bank is prior.bank else sample,
            changed=old.changed if reading.value == old.value else sample,
            watched=watched_after(old.watched, residual, self.parameters.snis.window),
            value=reading.value,
            beams=beams if used else None,
            clutter=clutter if used else None,
            fault=fault,
            disputed=residual.surprise == inf,
            frozen=residual.frozen,
            used=used,
        )
        cloud = None if old.is_lidar and used else prior.cloud
        return Belief(sample, bank, prior.odometry_noise, {**prior.sensors, reading.frame: sensor}, cloud)

    def _consult_cloud(self, prior: Belief, belief: Belief, heard: Heard, walls: WallIndex) -> Belief:
        """Without a lidar, the cloud hears each reading too, and guides the filter."""
        sample, state, odometry = belief.sample, belief.bank[0].state, self.parameters.odometry
        unbroken = belief.cloud if belief.cloud and belief.cloud.sample.blind == sample.blind else None
        cloud = (unbroken or Cloud.around(state, sample)).hearing(heard)
        # While the robot is parked the cloud stands still, and the filter must manage alone.
        is_moving = sample.path > prior.sensors[heard.reading.frame].heard.path + LEAST_MOTION
        if cloud.age and is_moving and belief.bank is not prior.bank:
            state = restrained(prior.bank[0].state, state, cloud)
        if cloud.is_due(sample):
            cloud = cloud.advanced(sample, walls, belief.odometry_noise.sigmas(odometry), odometry.calibrate)
            state = guided(state, cloud)
        bank = belief.bank if state is belief.bank[0].state else (Hypothesis(1.0, state),)
        return belief._replace(bank=bank, cloud=cloud)
