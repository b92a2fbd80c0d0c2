import re
import subprocess
import sys
from pathlib import Path

from kalman_localization import filters

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / 'docs' / 'library.md').read_text(encoding='utf-8')


def test_the_code_on_the_page_runs():
    names = {}
    for block in re.findall(r'```python\n(.*?)```', PAGE, re.DOTALL):
        exec(block, names)
    assert isinstance(names['estimator'], filters.Filter)


def test_the_page_has_every_public_name():
    assert [name for name in filters.__all__ if not re.search(rf'`{name}\b', PAGE)] == []


def test_the_library_and_the_scenarios_import_nothing_heavy():
    code = 'import sys, kalman_localization.examples.two_walls; print(*sys.modules)'
    loaded = subprocess.check_output([sys.executable, '-c', code], cwd=ROOT, text=True).split()
    assert 'kalman_localization.filters' in loaded
    assert not {'rclpy', 'matplotlib', 'scipy.stats'} & set(loaded)
