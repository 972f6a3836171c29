import pytest

from barrier_ros.cli.main import main
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.problem.loading.loader import load_problem


@pytest.mark.parametrize("name", ["jet", "aisle", "warehouse"])
def test_the_folder_reads_back_as_the_simulated_runs(tmp_path, monkeypatch, name):
    monkeypatch.setattr("barrier_ros.cli.simulate._BATCH", 2)
    assert main(["simulate", name, "-n", "5", "--seed", "3", "--faulty", "-o", str(tmp_path)]) == 0
    runs = read_runs(load_problem(tmp_path / "problem.yaml"), [tmp_path])
    expected = [simulated.run for simulated in EXAMPLES[name].simulate(5, 3, faulty=True)]
    assert [(r.name, r.content_hash) for r in runs] == [(r.name, r.content_hash) for r in expected]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rocket"], "invalid choice"),
        (["arm", "--faulty"], "has no fault"),
        (["jet", "-n", "0"], "above 0"),
        (["jet", "-n", "1000001"], "limit"),
        (["jet", "--seed", "-1"], "negative"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, arguments, cause):
    assert main(["simulate", *arguments, "-o", str(tmp_path / "runs")]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
