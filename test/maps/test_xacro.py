import sys

import pytest
from support.map_files import bounds, box, link, model, refusal, write

from kalman_localization.maps.load import load_map

NAMESPACE = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'


def template(path, contents):
    return write(path, f'<sdf version="1.9" {NAMESPACE}><world name="w">{contents}</world></sdf>')


@pytest.mark.parametrize('name', ['room.sdf.xacro', 'room.sdf'])
def test_macros_arguments_and_includes_are_expanded(tmp_path, name):
    wall = model(link(box('${2 * half} 1 1')))
    macro = f'<xacro:macro name="wall" params="half">{wall}</xacro:macro>'
    write(tmp_path / 'parts/wall.xacro', f'<sdf {NAMESPACE}>{macro}</sdf>')
    contents = (
        '<!-- a -- b --><xacro:arg name="size" default="3"/><xacro:include filename="parts/wall.xacro"/>'
        '<xacro:wall half="$(arg size)"/>'
    )
    assert bounds(load_map(template(tmp_path / name, contents))) == pytest.approx([-3, -0.5, 3, 0.5])


def test_a_template_may_have_nothing_but_expressions(tmp_path):
    assert bounds(load_map(template(tmp_path / 'a.xacro', model(link(box('${2 * 2} 1 1'))))))[0] == -2


@pytest.mark.parametrize(
    ('contents', 'cause'),
    [
        ('<xacro:wall/>', 'unknown macro name: xacro:wall'),
        (model(link(box('$(arg size) 1 1'))), 'size'),
        (model(link(box('${1} 1'))), 'after xacro: <size>: needs [x, y, z]'),
    ],
)
def test_a_bad_template_gets_its_file_and_cause(tmp_path, contents, cause):
    path = template(tmp_path / 'room.xacro', contents)
    assert refusal(path).startswith(str(path)) and cause in refusal(path)


def test_without_xacro_a_template_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, 'xacro', None)
    assert 'xacro is not installed' in refusal(template(tmp_path / 'room.xacro', model()))
