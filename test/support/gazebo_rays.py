"""Compare the map of a world with the rays of Gazebo's own GPU lidar. `gz sim` must be on the PATH.

    python test/support/gazebo_rays.py WORLD [--sensor-height METRES] [--places COUNT]

Gazebo gets a copy of the world without its plugins and its web addresses, so that it needs no
network. The included models are given as they are. The world's folder must be writable.
"""

import argparse
import json
import os
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from kalman_localization.maps.load import load_map
from kalman_localization.maps.xml_tree import read_xml
from kalman_localization.simulation.rays import RayCaster

# The directions of a lidar's beams (rad). The offset keeps them off the diagonals of tidy worlds.
HEADINGS = np.linspace(-3.13, 3.12, 360)
# The lidar's longest range (m).
REACH = 12.0
# A ray agrees with the map if the two ranges differ by no more than this (m).
TOLERANCE = 0.05
# A lidar is placed at least this far from every wall (m).
CLEARANCE = 0.3
# Gazebo is given up on after this time (s).
PATIENCE = 900

PLUGIN = """<plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">
<render_engine>ogre2</render_engine></plugin>"""
# Gazebo draws a depth image about as fine as the scan, so it is given ten beams for each that is kept.
OVERSAMPLING = 10
LIDAR = """<model name="lidar_{number}"><static>true</static><pose>{x} {y} {z} 0 0 0</pose><link name="link">
<sensor name="lidar" type="gpu_lidar"><topic>rays</topic><update_rate>1</update_rate><lidar>
<scan><horizontal><samples>{beams}</samples><min_angle>{first}</min_angle><max_angle>{last}</max_angle></horizontal>
</scan><range><min>0.05</min><max>{reach}</max></range></lidar></sensor></link></model>"""


def _offline_copy(element):
    """The element without plugins, sensors, and whatever has a web address."""
    copy = ElementTree.Element(element.tag, element.attributes)
    copy.text = element.text
    for child in element.children:
        is_on_web = any(text.startswith('http') for text in (child.text, child.text_of('uri')))
        if child.tag not in ('plugin', 'sensor', 'gui') and not is_on_web:
            copy.append(_offline_copy(child))
    return copy


def gazebo_ranges(world, places, height):
    """Places x beams: what a lidar at each of the places x + iy measures. No echo is infinite."""
    root = _offline_copy(read_xml(world))
    lidar = {'beams': OVERSAMPLING * (len(HEADINGS) - 1) + 1, 'first': HEADINGS[0], 'last': HEADINGS[-1]}
    lidars = [
        LIDAR.format(number=number, x=place.real, y=place.imag, z=height, reach=REACH, **lidar)
        for number, place in enumerate(places)
    ]
    root.find('world').extend(map(ElementTree.fromstring, [PLUGIN, *lidars]))
    # The copy stands beside the world, where its relative paths lead to the same files.
    with tempfile.NamedTemporaryFile(dir=world.parent, suffix='.sdf') as file:
        ElementTree.ElementTree(root).write(file.name)
        scans = _scans(file.name, len(places))
    return np.array([scans[f'lidar_{number}'][::OVERSAMPLING] for number in range(len(places))], float)


def _scans(world, count):
    """The ranges of each lidar, by its model's name."""
    environment = {**os.environ, 'GZ_IP': '127.0.0.1', 'GZ_PARTITION': f'rays_{os.getpid()}'}
    options = {'env': environment, 'start_new_session': True, 'text': True}
    listener = subprocess.Popen(['gz', 'topic', '-e', '--json-output', '-t', '/rays'], stdout=-1, **options)
    server = subprocess.Popen(['gz', 'sim', '-r', '-s', '--headless-rendering', world], **options)

    def stop_listening():
        try:
            server.wait(PATIENCE)
        finally:
            listener.kill()

    threading.Thread(target=stop_listening, daemon=True).start()
    scans = {}
    try:
        for message in map(json.loads, filter(str.strip, listener.stdout)):
            scans[message['frame'].partition('::')[0]] = message['ranges']
            if len(scans) == count:
                return scans
        raise RuntimeError('Gazebo ended, or did not send a scan from every lidar in time.')
    finally:
        for process in (listener, server):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def map_ranges(walls, places):
    caster = RayCaster(walls)
    ranges = np.array([caster.cast(place, HEADINGS) for place in places])
    return np.where(ranges < REACH, ranges, np.inf)


def errors(measured, expected):
    """The difference for each ray that meets a wall in Gazebo, on the map, or in both."""
    hits = np.isfinite(measured) | np.isfinite(expected)
    return np.abs(np.minimum(measured, 2 * REACH) - np.minimum(expected, 2 * REACH))[hits]


def open_places(walls, count):
    """Random places x + iy among the walls. None is within a closed shape less than 3 m across."""
    random, caster, ends = np.random.default_rng(0), RayCaster(walls), walls.segments.reshape(-1, 2)
    places = []
    for x, y in random.uniform(ends.min(axis=0), ends.max(axis=0), (100 * count, 2)):
        ranges = caster.cast(complex(x, y), HEADINGS)
        if ranges.min() > CLEARANCE and ranges.max() > 3 and np.mean(ranges < REACH) > 0.5:
            places.append(complex(x, y))
        if len(places) == count:
            break
    return places


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument('world', type=Path)
    parser.add_argument('--sensor-height', type=float, default=0.2)
    parser.add_argument('--places', type=int, default=12)
    arguments = parser.parse_args()
    walls = load_map(arguments.world, arguments.sensor_height)
    places = open_places(walls, arguments.places)
    measured, expected = (
        gazebo_ranges(arguments.world, places, arguments.sensor_height),
        map_ranges(walls, places),
    )
    for place, *pair in zip(places, measured, expected, strict=True):
        print(f'At ({place.real:.2f}, {place.imag:.2f}): {np.mean(errors(*pair) <= TOLERANCE):.1%}')
    differences = errors(measured, expected)
    print(
        f'{arguments.world.name}: {np.mean(differences <= TOLERANCE):.1%} of {len(differences):,} rays '
        f'are within {TOLERANCE:g} m of the map. '
        f'The median difference is {1000 * np.median(differences):.1f} mm.'
    )


if __name__ == '__main__':
    main()
