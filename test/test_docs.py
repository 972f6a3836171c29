"""The manual's Python examples run, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import barrier_ros
from barrier_ros.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_example(page, folder):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_python_examples_run(tmp_path):
    assert main(["simulate", "aisle", "-n", "100", "-o", str(tmp_path / "runs")]) == 0
    claim, verified, *replayed = run_example("api.md", tmp_path)
    assert claim.startswith("With confidence 99%")
    assert (verified, len(replayed)) == ("passed", 3)
    (printed,) = run_example("certificate.md", tmp_path)
    assert printed.startswith("0.064")


@pytest.mark.parametrize("name", barrier_ros.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(barrier_ros, name).__name__ == name
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
