import re
from pathlib import Path

from barrier_ros import __version__

ROOT = Path(__file__).parents[1]


def test_the_versions_agree():
    assert re.findall(r"<version>(.*)</version>", (ROOT / "package.xml").read_text()) == [
        __version__
    ]
    assert re.findall(r' version="(.*)"', (ROOT / "setup.py").read_text()) == [__version__]
