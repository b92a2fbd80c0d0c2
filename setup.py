"""Built by colcon as an ament_python package, and by pip. The metadata are package.xml's."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = 'kalman_localization'
manifest = ElementTree.parse('package.xml')


def shared(*folders):
    """Every file under the folders, for the same place under share/."""
    return [
        (f'share/{NAME}/{path.parent}', [str(path)])
        for folder in folders
        for path in sorted(Path(folder).rglob('*'))
        if path.is_file() and '__pycache__' not in path.parts
    ]


setup(
    name=NAME,
    version=manifest.findtext('version'),
    description=manifest.findtext('description'),
    maintainer=manifest.findtext('maintainer'),
    maintainer_email=manifest.find('maintainer').get('email'),
    license=manifest.findtext('license'),
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={'': ['py.typed', '*.css', '*.html', '*.js']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        (f'share/{NAME}/hook', ['resource/executables.dsv']),
        *shared('launch', 'config', 'gazebo'),
    ],
    python_requires='>=3.10',
    install_requires=[
        'defusedxml',
        'matplotlib',
        'numpy>=1.21',
        'numpy-stl',
        'pillow',
        'pycollada',
        'pyyaml',
        'rosbags>=0.11.9',
        'scipy>=1.8',
        'tqdm',
        'xacro',
    ],
    extras_require={'test': ['pytest']},  # colcon picks its test runner by this
    entry_points={
        'console_scripts': [
            f'kalman_localization_brake = {NAME}.ros.main:brake',
            f'kalman-localization = {NAME}.cli:main',
            f'kalman_localization_node = {NAME}.ros.main:node',
            f'kalman_localization_simulator = {NAME}.ros.main:simulator',
            f'kalman_localization_tf_filter = {NAME}.ros.main:tf_filter',
        ]
    },
)
