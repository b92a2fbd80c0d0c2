from dataclasses import replace

import numpy as np
import pytest
import yaml
from PIL import Image

from kalman_localization.map_update.changes import MapChanges
from kalman_localization.map_update.map_file import map_writer
from kalman_localization.maps.load import load_map

GREYS = np.array([[0, 0, 40, 205], [254, 254, 230, 128], [0, 254, 254, 254]], np.uint8)
IMAGES = {
    'grey': (Image.fromarray(GREYS), {}),
    'negated': (Image.fromarray(255 - GREYS), {'negate': True}),
    'colour': (Image.fromarray(GREYS).convert('RGB'), {'free_thresh': 0.25}),
    'palette': (Image.fromarray(GREYS).convert('P'), {}),
    '16 bits': (Image.fromarray(257 * GREYS.astype(np.uint16)), {}),
    'scale': (Image.fromarray(np.dstack([GREYS, np.uint8(255) * (GREYS != 205)])), {'mode': 'scale'}),
    'raw': (Image.fromarray(np.uint8([[100, 100, 80, 255], [0, 0, 9, 50], [100, 0, 0, 0]])), {'mode': 'raw'}),
}


@pytest.mark.parametrize('kind', IMAGES)
def test_the_changed_cells_are_painted_into_the_maps_own_image(kind, tmp_path):
    image, keys = IMAGES[kind]
    image.save(tmp_path / 'old.png')
    source = tmp_path / 'old.yaml'
    source.write_text(
        yaml.safe_dump({'image': 'old.png', 'resolution': 0.0254, 'origin': [-1, 2.5, 0.3]} | keys)
    )
    before = load_map(source)
    occupied, free = before.occupied.copy(), before.free.copy()
    occupied[0, :2], free[0, :2] = (False, True), (True, False)
    with map_writer(tmp_path / 'maps/new.yaml', source) as write:
        write(MapChanges(before, replace(before, occupied=occupied, free=free), [], 9))

    after = load_map(tmp_path / 'maps/new.yaml')
    assert (after.occupied == occupied).all() and (after.free == free).all()
    assert (after.resolution, after.origin) == (0.0254, (-1.0, 2.5, 0.3))
    with Image.open(after.image) as written:
        assert (
            np.array(written)[:2] == np.array(image.convert(written.mode) if kind != '16 bits' else image)[:2]
        ).all()


def test_a_yaw_that_the_localizer_ignores_stays_in_the_file(tmp_path):
    Image.fromarray(GREYS).save(tmp_path / 'old.png')
    source = tmp_path / 'old.yaml'
    source.write_text(yaml.safe_dump({'image': 'old.png', 'resolution': 0.05, 'origin': [-1, 2.5, 0.3]}))
    unturned = replace(load_map(source), origin=(-1.0, 2.5, 0.0))
    with map_writer(tmp_path / 'new.yaml', source) as write:
        write(MapChanges(unturned, unturned, [], 9))
    assert load_map(tmp_path / 'new.yaml').origin == (-1.0, 2.5, 0.3)
