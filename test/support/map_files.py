"""Small map files, and the public ones."""

import numpy as np
import pytest
from PIL import Image
from support.recordings import DATA

from kalman_localization.errors import InputError
from kalman_localization.maps.load import load_map


def public_map(name):
    """A file of the public test data. Skips the test where it is absent."""
    if not (DATA / name).exists():
        pytest.skip(
            f'{DATA / name} is absent: set KALMAN_LOCALIZATION_DATA to the folder of public test data'
        )
    return DATA / name


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding='utf-8')
    return path


def write_grid(folder, pixels=((0, 254),), file='map.png', **keys):
    """A map-server YAML file and its image. A key that is None is left out."""
    picture = pixels if isinstance(pixels, Image.Image) else Image.fromarray(np.array(pixels, np.uint8))
    picture.save(folder / file)
    usual = {'image': file, 'resolution': 0.5, 'origin': [0, 0, 0], 'negate': 0}
    keys = {**usual, 'occupied_thresh': 0.65, 'free_thresh': 0.196, **keys}
    return write(folder / 'map.yaml', ''.join(f'{k}: {v}\n' for k, v in keys.items() if v is not None))


def refusal(path, **options):
    """The message with which a map is refused."""
    with pytest.raises(InputError) as error:
        load_map(path, **options)
    return str(error.value)


def box(size='1 1 1'):
    return f'<box><size>{size}</size></box>'


def link(geometry=None, pose='', name='link', kind='visual'):
    shape = f'<{kind} name="shape"><geometry>{geometry or box()}</geometry></{kind}>'
    return f'<link name="{name}">{pose}{shape}</link>'


def model(contents=None, pose='', name='model'):
    return f'<model name="{name}">{pose}{link() if contents is None else contents}</model>'


def write_world(folder, contents, version='1.9'):
    """A world whose contents begin on line 2."""
    return write(
        folder / 'world.sdf', f'<sdf version="{version}"><world name="w">\n{contents}\n</world></sdf>'
    )


def bounds(walls):
    """Least x and y, then greatest x and y."""
    ends = walls.segments.reshape(-1, 2)
    return [*ends.min(axis=0), *ends.max(axis=0)]


def length(segments):
    return np.hypot(*(segments[:, 2:] - segments[:, :2]).T).sum()
