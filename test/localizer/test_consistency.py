"""With parameters that match the simulator, the covariance and SNIS mean what they say."""

from dataclasses import replace
from functools import cache
from itertools import islice
from math import inf

import numpy as np
import pytest
from scipy.stats import binom, chi2

from benchmarks.tracks import starting_at
from kalman_localization.geometry import wrap
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.maps.index import WallIndex
from kalman_localization.parameters import InitialPose, OdometryParameters, Parameters, Sensor, Snis
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import simulate
from kalman_localization.simulation.sensors import Ranger

RUNS = 200
SNIS = Snis(window=10, confidence=0.95)
START_SIGMAS = 0.05, 0.05, 0.03
SENSORS = {
    'beams': tuple(replace(beam, clutter=0.0, missed=0.0, rate=2.5) for beam in scenarios.BEAMS),
    'named walls': tuple(
        Ranger(wall, (0.2, 0.1, 0.0), wall=wall, max_range=20.0, rate=5.0) for wall in ('south', 'west')
    ),
}


@cache
def runs(kind):
    """The NEES at the end of each run, and whether SNIS was breached in windows that share no reading."""
    flat = replace(scenarios.flat(SENSORS[kind]), rate=5.0, duration=8.0)
    walls = WallIndex(flat.plan)
    matched = Parameters(
        initial_pose=InitialPose(sigma=START_SIGMAS[0], yaw_sigma=START_SIGMAS[2]),
        odometry=OdometryParameters(
            distance_noise=flat.wheels.distance_noise,
            turn_noise=flat.wheels.turn_noise,
            calibrate=False,
            adapt_noise=False,
        ),
        sensors={
            sensor.frame: Sensor(sigma=sensor.sigma, clutter=1e-6, wall=sensor.wall)
            for sensor in flat.sensors
        },
        snis=SNIS,
        shared_error=0.0,
    )
    random = np.random.default_rng(0)
    nees, breaches = [], []
    for seed in range(RUNS):
        leg = seed % len(flat.route)
        start = (*flat.route[leg - 1], random.uniform(-np.pi, np.pi))
        scenario = replace(flat, start=start, route=flat.route[leg:] + flat.route[:leg])
        localizer = Localizer(starting_at(random.normal(start, START_SIGMAS), matched), walls)
        steps, fresh = list(simulate(scenario, seed)), 0
        for step in steps:
            fresh += sum(c.dof > 0 for reading in step.readings for c in localizer.add(reading))
            if fresh >= SNIS.window:
                breaches.append(localizer.health.snis > localizer.health.threshold)
                fresh = 0
        error = np.subtract(localizer.estimate.pose, steps[-1].pose)
        error[2] = wrap(error[2])
        nees.append(error @ np.linalg.solve(localizer.estimate.covariance, error))
    return nees, breaches


@pytest.mark.long
@pytest.mark.parametrize('kind', SENSORS)
def test_mean_nees_lies_within_its_95_percent_bounds(kind):
    low, high = np.divide(chi2.interval(0.95, 3 * RUNS), RUNS)
    assert low <= np.mean(runs(kind)[0]) <= high


@pytest.mark.long
@pytest.mark.parametrize('kind', SENSORS)
def test_snis_is_breached_as_often_as_its_confidence_says(kind):
    _, breaches = runs(kind)
    low, high = binom.interval(0.99, len(breaches), 1 - SNIS.confidence)
    assert len(breaches) > 1000
    assert low <= sum(breaches) <= high


@pytest.mark.long
def test_covariance_stays_symmetric_and_positive_over_a_million_steps():
    beams = tuple(replace(beam, rate=1.0) for beam in scenarios.BEAMS)
    scenario = replace(scenarios.flat(beams), rate=500.0, duration=inf)
    localizer = Localizer(starting_at(scenario.start), WallIndex(scenario.plan))
    covariances = []
    for tick, step in enumerate(islice(simulate(scenario), 1_000_001)):
        for reading in step.readings:
            localizer.add(reading)
        if tick % 50 == 0:
            covariances.append(localizer.estimate.covariance.copy())
    covariances = np.array(covariances)
    np.testing.assert_allclose(covariances, covariances.transpose(0, 2, 1), rtol=1e-9, atol=1e-15)
    assert np.linalg.eigvalsh(covariances).min() > 0.0
    assert localizer.estimate.pose[:2] == pytest.approx(step.pose[:2], abs=0.2)
