"""Time and memory to load and index maps, each in a fresh process."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import print_table
from benchmarks.recordings import FOLDER
from kalman_localization.errors import InputError
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import Grid

_PUBLIC_MAPS = (
    'recordings/intel/map.yaml',
    'maps/ipa_production_plant/map.yaml',
    'maps/uji_floorplan_large/TD_n1.yaml',
    'recordings/gazebo_drift/model.sdf',
    'worlds/tb3_house/model.sdf',
)


def main() -> None:
    maps = {name: FOLDER.parent / name for name in _PUBLIC_MAPS}
    for name, path in list(maps.items()):
        if not path.exists():
            print(f'Skipped {name}: it is not in {FOLDER.parent}. Set KALMAN_LOCALIZATION_DATA.')
            del maps[name]
    with TemporaryDirectory() as folder:
        maps['rooms, at the size limit'] = _write_rooms(Path(folder), 8000)
        maps['rooms, over the size limit'] = _write_rooms(Path(folder), 8100)
        rows = []
        for name, path in maps.items():
            with ProcessPoolExecutor(1, get_context('spawn')) as process:
                rows.append({'Map': name, **process.submit(_measure, path).result()})
    print_table("Loading a map: CPU time, and the whole process's peak memory", rows)


def _write_rooms(folder: Path, side: int) -> Path:
    """A square grid of 5 m rooms."""
    is_wall = np.arange(side) % 100 < 3
    row = np.where(is_wall, 0, 254).astype(np.uint8).tobytes()
    with open(folder / f'{side}.pgm', 'wb') as image:
        image.write(f'P5 {side} {side} 255\n'.encode())
        image.writelines(bytes(side) if wall else row for wall in is_wall)
    path = folder / f'{side}.yaml'
    path.write_text(f'image: {side}.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n')
    return path


def _measure(path: Path) -> dict[str, str]:
    start = time.process_time()
    try:
        plan = load_map(path)
    except InputError:
        return {'Size': 'refused', 'Read': _cost_since(start)}
    read = _cost_since(start)
    WallIndex(plan)
    size = (
        '{1} x {0} cells'.format(*plan.occupied.shape)
        if isinstance(plan, Grid)
        else f'{len(plan.segments)} segments'
    )
    return {'Size': size, 'Read': read, 'Read and indexed': _cost_since(start)}


def _cost_since(start: float) -> str:
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f'{time.process_time() - start:.2f} s, {kibibytes * 1024 / 1e6:.0f} MB'


if __name__ == '__main__':
    main()
