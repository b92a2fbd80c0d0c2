"""Mesh files, sound and broken. test_gazebo_rays.py holds their shapes against Gazebo's."""

import sys

import numpy as np
import pytest
from PIL import Image
from support.map_files import bounds, length, link, model, refusal, write_world
from support.mesh_writing import (
    BLOCK,
    CORNERS,
    binary_stl,
    collada,
    geometry,
    mesh,
    node,
    obj,
    submesh,
    text_stl,
)

from kalman_localization.maps import collada_files, mesh_files, sdf_shapes
from kalman_localization.maps.load import load_map
from kalman_localization.maps.meshes import simplified

NO_MATERIAL = (
    '<instance_geometry url="#block"><bind_material><technique_common>'
    '<instance_material symbol="a" target="#absent"/></technique_common></bind_material></instance_geometry>'
)
POST = model(None, '<pose>9 0 0 0 0 0</pose>', 'post')


def world_with(folder, name, contents, extra='', others=''):
    (folder / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return write_world(folder, model(link(mesh(name, extra))) + others)


SOUND = {
    'plain.dae': collada(),
    'absent material.dae': collada(node(NO_MATERIAL + '<instance_camera url="#absent"/>')),
    'absent normals.dae': collada().replace('source="#block-n"', 'source="#absent"'),
    'ampersand.dae': '\r\n<!-- a -- b -->' + collada(asset='<title>R&D</title>'),
    'latin.dae': collada(asset='<title>entrée</title>').encode('cp1252'),
    'no namespace.dae': collada().replace('xmlns=', 'other='),
    'empty set.dae': collada().replace('</mesh>', '<triangles count="0"><p/></triangles></mesh>'),
    'binary.stl': binary_stl(),
    'binary that says solid.stl': binary_stl(header=b'solid block\n'),
    'padded.stl': binary_stl() + b'\0\0',
    'windows.stl': '\ufeff' + text_stl().replace('\n', '\r\n \r\n'),
    'nameless.stl': text_stl(name='').rstrip(),
    'two solids.stl': text_stl(CORNERS - [0, 0, 9]) + text_stl(),
    'windows.obj': '\ufeffmtllib absent.mtl\r\n'
    + obj().replace('\n', ' # note\r\n').replace('f ', 'f \\\r\n'),
    'colours.obj': 'v 0 0 0 1 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nv 1 0.5 1e6\n'
    'f 1/1 2/2 5\nf 2 3 5\nf 3 4 5\nf 4 1 5',
}


@pytest.mark.parametrize('name', SOUND)
def test_a_box_in_any_file_becomes_four_walls(tmp_path, name):
    walls = load_map(world_with(tmp_path, name, SOUND[name]))
    assert (len(walls.segments), walls.notes) == (4, ())
    assert bounds(walls) == pytest.approx([0, 0, 2, 1], abs=1e-5)


def test_a_negative_scale_mirrors(tmp_path):
    assert bounds(load_map(world_with(tmp_path, 'a.obj', obj(), '<scale>-2 1 1</scale>'))) == [-4, 0, 0, 1]


def test_the_solid_of_an_stl_file_is_a_submesh(tmp_path):
    assert length(load_map(world_with(tmp_path, 'a.stl', text_stl(), submesh('block'))).segments) == 6


BROKEN = {
    'empty.dae': ('', 'cannot be read as XML'),
    'short.dae': (collada()[:-200], 'cannot be read as XML'),
    'entity.dae': ('<!DOCTYPE a [<!ENTITY b "c">]>' + collada(), 'entities are not allowed'),
    'absent geometry.dae': (collada(geometries=geometry('other')), '#block'),
    'too few vertices.dae': (collada(geometries=geometry(corners=CORNERS[:4])), 'go beyond'),
    'no scene.dae': (collada().replace('<instance_visual_scene url="#scene"/>', ''), 'no scene'),
    'no faces.dae': (collada(node('')), 'no faces'),
    'far.dae': (collada(node(f'<scale>1e30 1 1</scale>{BLOCK}')), 'not a finite number'),
    'empty.stl': ('', 'cut short'),
    'short.stl': (binary_stl()[:-10], 'cut short'),
    'short text.stl': (text_stl()[:-200], 'damaged STL text'),
    'pointer.stl': ('version https://git-lfs.github.com/spec/v1\n' * 3, 'not STL'),
    'nan.stl': (binary_stl(CORNERS * np.nan), 'not a finite number'),
    'comma.obj': ('v 1,5 0 0', "cannot read 'v 1,5 0 0'"),
    'beyond.obj': (obj() + 'f 1 2 9', 'not in the file'),
    'zero.obj': (obj() + 'f 0 1 2', 'not in the file'),
    'binary.obj': (b'\1\2\0\3', 'not a text file'),
    'other.glb': ('glTF', 'only COLLADA, STL and OBJ'),
}


@pytest.mark.parametrize('name', BROKEN)
def test_a_broken_mesh_is_named_and_the_rest_is_read(tmp_path, name):
    contents, cause = BROKEN[name]
    walls = load_map(world_with(tmp_path, name, contents, others=POST))
    (note,) = walls.notes
    assert f'{name} (' in note and cause in note
    assert length(walls.segments) == 4


def test_an_absent_submesh_is_named(tmp_path):
    assert "a.obj (it has no submesh 'door')" in refusal(
        world_with(tmp_path, 'a.obj', obj(), submesh('door'))
    )


@pytest.mark.parametrize(
    ('module', 'limit'),
    [(mesh_files, 'MAX_MESH_BYTES'), (mesh_files, 'MAX_MESH_TRIANGLES'), (collada_files, 'MAX_NODES')],
)
def test_a_mesh_over_a_limit_is_named(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    message = refusal(world_with(tmp_path, 'a.dae', collada()))
    assert 'a.dae (' in message and 'than the limit of' in message


@pytest.mark.parametrize(('name', 'library'), [('plain.dae', 'collada'), ('binary.stl', 'stl')])
def test_a_world_is_refused_if_the_library_for_its_mesh_is_missing(tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    assert 'Install python3-collada' in refusal(world_with(tmp_path, name, SOUND[name], others=POST))


@pytest.mark.parametrize(
    ('name', 'cause'),
    [('big.png', '2 to 8 pixels'), ('text.png', 'as an image'), ('a.tif', 'only PNG and JPEG')],
)
def test_a_heightmap_that_cannot_be_read_is_named(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr(sdf_shapes, 'MAX_HEIGHTMAP_SIDE', 8)
    Image.new('L', (9, 9)).save(tmp_path / name)
    (tmp_path / 'text.png').write_text('no image')
    message = refusal(write_world(tmp_path, model(link(f'<heightmap><uri>{name}</uri></heightmap>'))))
    assert f'{name} (' in message and cause in message


def path_through(points):
    return np.c_[points[:-1].real, points[:-1].imag, points[1:].real, points[1:].imag]


def test_a_fine_circle_is_simplified_within_two_millimetres():
    fine = path_through(np.exp(1j * np.linspace(0, 2 * np.pi, 5001)))
    segments = simplified(np.random.default_rng(0).permutation(fine))
    assert len(segments) <= 100
    assert np.hypot(*((segments[:, :2] + segments[:, 2:]) / 2).T).min() >= 0.998
    assert length(segments) == pytest.approx(2 * np.pi, rel=1e-3)


def test_repeats_and_specks_go_and_a_junction_stays():
    bar, stem = path_through(np.arange(5) + 0j), path_through(2 + 1j * np.arange(4))
    speck = path_through(np.array([9, 9.001, 9 + 0.001j, 9]))
    segments = simplified(np.vstack([bar, bar[:, [2, 3, 0, 1]] + 1e-6, stem, speck]))
    assert (len(segments), length(segments)) == (3, pytest.approx(7))
