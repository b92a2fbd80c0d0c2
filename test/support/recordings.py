"""The public recordings, which are not part of the repository."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

DATA = Path(os.environ.get('KALMAN_LOCALIZATION_DATA') or Path(__file__).parents[3] / 'shared' / 'data')


class Recording(NamedTuple):
    bag: Path
    map: Path
    initial_pose: tuple[float, float, float]
    reference: Path | None


def recording(name):
    """The files of that recording. Skips the test where they are absent."""
    folder = DATA / 'recordings' / name
    if not folder.is_dir():
        pytest.skip(f'{folder} is absent: set KALMAN_LOCALIZATION_DATA to the folder of public test data')
    about = yaml.safe_load((folder / 'about.yaml').read_text())
    reference = folder / 'reference.tum'
    return Recording(
        folder / about['bag'],
        folder / about['map'],
        tuple(about['initial_pose']),
        reference if reference.exists() else None,
    )
