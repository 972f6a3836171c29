import re
import subprocess
import sys
from pathlib import Path

import pytest

from barrier_ros import __version__
from barrier_ros.cli.main import main
from barrier_ros.optional_dependencies import (
    PLOTTING_PACKAGES,
    TRAINING_PACKAGES,
    explaining_missing_packages,
)

ROOT = Path(__file__).parents[1]
LEFT_OUT = {"fastnumbers", *TRAINING_PACKAGES, *PLOTTING_PACKAGES}
CERTIFICATE = "out/certificate.onnx"


def test_the_versions_agree():
    assert re.findall(r"<version>(.*)</version>", (ROOT / "package.xml").read_text()) == [
        __version__
    ]
    assert re.findall(r' version="(.*)"', (ROOT / "setup.py").read_text()) == [__version__]


def test_the_full_install_is_the_small_one_and_what_that_leaves_out():
    small = set(re.findall(r"(?m)^\w+", (ROOT / "requirements-small.txt").read_text()))
    (full,) = re.findall(r"(?s)install_requires=\[(.*?)\]", (ROOT / "setup.py").read_text())
    assert '*requirements_in("requirements-small.txt")' in full
    assert set(re.findall(r'"(\w+)>', full)) == LEFT_OUT
    assert not small & LEFT_OUT


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Runs the command in a process that finds none of the packages left out."""
    folder = tmp_path_factory.mktemp("small")
    runs = folder / "runs"
    assert main(["simulate", "aisle", "-n", "30", "-o", str(runs)]) == 0
    assert main(["certify", str(runs / "problem.yaml"), str(runs), "-o", str(folder / "out")]) == 0

    def run(words):
        script = (
            f"import sys; sys.path[0] = {str(ROOT)!r}; "
            f"sys.modules.update(dict.fromkeys({sorted(LEFT_OUT)})); "
            "from barrier_ros.cli.main import main; sys.exit(main())"
        )
        command = [sys.executable, "-c", script, *words.split()]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (f"inspect {CERTIFICATE}", "confidence"),
        ("init runs/aisle_000000.csv runs/aisle_000001.csv -o drafted.yaml", "drafted.yaml"),
        ("extract runs/problem.yaml runs -o extracted", "30 runs"),
        ("plan --risk 0.01", "runs"),
        (f"replay {CERTIFICATE} runs/aisle_000000.csv", "1 OK"),
        (f"verify {CERTIFICATE} runs", "not reproducible here: torch is missing (`pip install .`"),
        ("simulate jet -n 1 -o jet", "Wrote 1 run"),
    ],
)
def test_what_works_on_the_small_install(small, words, said):
    done = small(words)
    assert done.returncode == 0, done.stderr
    assert said in done.stdout


@pytest.mark.parametrize(
    ("words", "needed"),
    [
        ("certify runs/problem.yaml runs -o other", "torch, scipy, threadpoolctl, matplotlib"),
        ("demo", "torch, scipy, threadpoolctl, matplotlib"),
        (f"replay {CERTIFICATE} runs --report incident.html", "matplotlib"),
        ("simulate warehouse -n 1 -o warehouse", "scipy"),
    ],
)
def test_the_rest_is_refused_in_one_line(small, words, needed):
    done = small(words)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"barrier-ros: this needs {needed}, which")
    assert "`pip install .`" in line


@pytest.mark.parametrize("module", ["no_such_package", "scipy.no_such_part"])
def test_a_broken_install_keeps_its_traceback(module):
    with pytest.raises(ModuleNotFoundError), explaining_missing_packages():
        __import__(module)


def test_the_synthesis_node_says_what_it_lacks(ros):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({sorted(LEFT_OUT)})); "
        "from barrier_ros.nodes.synthesis import main; sys.exit(main())"
    )
    node = ros.run(sys.executable, "-c", script)
    assert node.wait(60) == 2
    (line,) = node.output.splitlines()
    assert line.startswith("barrier_synthesis: this needs torch, scipy")
