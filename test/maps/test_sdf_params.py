"""<experimental:params>. Each expected outline is that of the world which `gz sdf -p` prints."""

import pytest
from support.map_files import bounds, box, link, model, write, write_world

from kalman_localization.maps.load import load_map

WIDE = f'<geometry>{box("3 1 1")}</geometry>'
SIDE = link(None, '<pose>0 2 0 0 0 0</pose>', 'side')
UNCHANGED, WIDENED, ALONE = [-0.5, -0.5, 0.5, 2.5], [-1.5, -0.5, 1.5, 2.5], [-0.5, -0.5, 0.5, 0.5]
CHANGES = [
    (f'<visual element_id="link::shape" action="modify">{WIDE}</visual>', WIDENED),
    (f'<visual element_id="link::shape" name="shape" action="replace">{WIDE}</visual>', WIDENED),
    (f'<visual element_id="link" name="extra" action="add">{WIDE}</visual>', WIDENED),
    (f'<link element_id="" name="new" action="add"><visual name="v">{WIDE}</visual></link>', WIDENED),
    ('<visual element_id="side::shape" action="remove"/>', ALONE),
    ('<link element_id="side" action="remove"><visual name="shape"/></link>', ALONE),
    ('<link element_id="side"><pose action="remove"/></link>', ALONE),
    (
        f'<visual element_id="link::shape"><geometry action="replace">{box("3 1 1")}</geometry></visual>',
        WIDENED,
    ),
    ('<link element_id="link"><pose action="add">0 4 0 0 0 0</pose></link>', [-0.5, 1.5, 0.5, 4.5]),
    (
        '<link element_id="side"><pose action="modify" degrees="true">0 2 0 0 0 45</pose></link>',
        [-(0.5**0.5), -0.5, 0.5**0.5, 2 + 0.5**0.5],
    ),
]


def changed_world(folder, change, others='', crate=None):
    write(folder / 'crate.sdf', f'<sdf version="1.9">{crate or model(link() + SIDE)}</sdf>')
    params = f'<experimental:params>{change}</experimental:params>'
    return write_world(folder, f'<include><uri>crate.sdf</uri>{params}</include>{others}')


@pytest.mark.parametrize(('change', 'expected'), CHANGES)
def test_each_action(tmp_path, change, expected):
    walls = load_map(changed_world(tmp_path, change))
    assert (bounds(walls), walls.notes) == (pytest.approx(expected), ())


def test_another_include_of_the_model_is_not_changed(tmp_path):
    other = '<include><uri>crate.sdf</uri><name>b</name><pose>9 0 0 0 0 0</pose></include>'
    assert bounds(load_map(changed_world(tmp_path, CHANGES[0][0], other))) == pytest.approx(
        [-1.5, -0.5, 9.5, 2.5]
    )


@pytest.mark.parametrize(('merge', 'scope'), [('false', 'part::'), ('true', '')])
def test_a_change_reaches_into_what_the_model_includes(tmp_path, merge, scope):
    write(tmp_path / 'part.sdf', f'<sdf version="1.9">{model(SIDE, name="part")}</sdf>')
    crate = model(link() + f'<include merge="{merge}"><uri>part.sdf</uri></include>')
    change = f'<visual element_id="{scope}side::shape" action="remove"/>'
    assert bounds(load_map(changed_world(tmp_path, change, crate=crate))) == pytest.approx(ALONE)


@pytest.mark.parametrize(
    'change',
    [
        '<visual element_id="link::other" action="remove"/>',
        '<collision element_id="link::shape" action="remove"/>',
        '<visual element_id="link::shape" action="delete"/>',
        '<visual element_id="link::shape" action="modify"><pose>5 0 0 0 0 0</pose></visual>',
    ],
)
def test_a_change_that_fits_nothing_is_named(tmp_path, change):
    walls = load_map(changed_world(tmp_path, change))
    assert bounds(walls) == pytest.approx(UNCHANGED)
    assert 'experimental:params' in walls.notes[0] and 'link::' in walls.notes[0]
