import numpy as np
import pytest
from scipy.integrate import solve_ivp

from barrier_ros.errors import InputError
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.runs.classify import classify_run


def classified_runs(name, count, **options):
    problem = EXAMPLES[name].problem()
    return [classify_run(problem, s.run) for s in EXAMPLES[name].simulate(count, 0, **options)]


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "warehouse"])
def test_runs_fit_their_problem(name):
    horizon = EXAMPLES[name].problem().horizon
    for classified in classified_runs(name, 40):
        assert classified.run.times[-1] == horizon
        assert np.isfinite(classified.run.states).all()
        assert classified.excess is None
        assert classified.counted
        assert classified.run_class == "usable" or name == "jet_partly_unsafe"


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_run_depends_on_its_seed_and_number_alone(name):
    example = EXAMPLES[name]
    hashes = [s.run.content_hash for s in example.simulate(3, 5) + example.simulate(3, 6)]
    assert len(set(hashes)) == 6
    assert example.simulate(1, 5, first=2)[0].run.content_hash == hashes[2]


def test_the_jet_follows_its_equations():
    def field(_, x):
        return [-x[1] - 1.5 * x[0] ** 2 - 0.5 * x[0] ** 3, x[0]]

    run = EXAMPLES["jet"].simulate(1, 0)[0].run
    solved = solve_ivp(field, (0, 5), run.states[0], t_eval=run.times, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(run.states, solved.y.T, atol=1e-7)


@pytest.mark.parametrize(("name", "faulty"), [("jet", False), ("aisle", False), ("aisle", True)])
def test_finer_samples_show_the_same_runs(name, faulty):
    coarse, fine = (EXAMPLES[name].simulate(3, 1, faulty=faulty, substeps=n) for n in (1, 10))
    for a, b in zip(coarse, fine, strict=True):
        assert (b.run.stamps_ns[::10] == a.run.stamps_ns).all()
        np.testing.assert_allclose(b.run.states[::10], a.run.states, atol=1e-7)


def test_the_fraction_of_unsafe_runs_is_as_the_file_says():
    fraction = np.mean(
        [classified.entered_unsafe for classified in classified_runs("jet_partly_unsafe", 1000)]
    )
    assert fraction == pytest.approx(0.117, abs=0.03)


def test_the_faulty_jet_surges_within_its_domain_and_bounds():
    problem = EXAMPLES["jet"].problem()
    for classified in classified_runs("jet", 30, faulty=True):
        assert classified.entered_unsafe
        assert classified.excess is None
        assert problem.in_domain(classified.run.states).all()


def test_the_aisle_is_noisy_within_its_error_and_its_fault_causes_crashes():
    problem = EXAMPLES["aisle"].problem()
    simulated = EXAMPLES["aisle"].simulate(50, 0, faulty=True)
    noise = np.array([problem.difference(s.run.states, s.true_states) for s in simulated])
    assert noise.std() == pytest.approx(0.01, rel=0.05)
    assert abs(noise).max() <= 0.03 + 1e-12
    assert (
        sum(classified.entered_unsafe for classified in classified_runs("aisle", 50, faulty=True))
        > 15
    )


def test_an_example_without_a_fault_says_so():
    with pytest.raises(InputError, match="arm has no fault"):
        EXAMPLES["arm"].simulate(1, 0, faulty=True)
