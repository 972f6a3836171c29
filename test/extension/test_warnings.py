"""Which warnings an extension keeps. Their codes decide that, and never their text."""

from dataclasses import replace

import numpy as np
import pytest
from support.rail import rail_problem, rail_run, trip
from support.tampering import altered

from barrier_ros import InputError, certify, extend, load_certificate
from barrier_ros.certificate.file import save_certificate
from barrier_ros.compat.released_warnings import released_warning_code
from barrier_ros.findings.warnings import CertificateWarning, WarningCode

RANDOM = np.random.default_rng(1)
A, B = (rail_run(trip(RANDOM, 2.75), name) for name in "ab")
OUTSIDE = rail_run(trip(RANDOM) + 1, "outside")
LEFT_OUT, NAMES = WarningCode.RUNS_LEFT_OUT, WarningCode.TRAINING_NAMES_REUSED


@pytest.fixture(scope="module")
def once():
    random = np.random.default_rng(0)
    runs = [rail_run(trip(random, random.uniform(2, 3.5)), f"made{i}") for i in range(60)]
    return extend(certify(rail_problem(), runs), [OUTSIDE, A])


def with_codes(certificate, *codes):
    return certificate.with_warnings([CertificateWarning(code, "Any text.") for code in codes])


def test_a_warning_lasts_until_a_newer_one_has_its_code(once):
    reworded = with_codes(once, LEFT_OUT, WarningCode.ABOVE_RISK)
    assert extend(reworded, [B]).coded_warnings == [CertificateWarning(LEFT_OUT, "Any text.")]
    assert extend(reworded, [B, OUTSIDE]).warning_codes == (LEFT_OUT,)
    assert extend(reworded, [B, OUTSIDE]).warnings != ("Any text.",)


def test_when_all_runs_are_given_only_the_warning_on_names_lasts(once):
    assert extend(with_codes(once, LEFT_OUT, NAMES), [A, B]).warning_codes == (NAMES,)


def test_the_file_holds_the_codes_beside_the_text(once, tmp_path):
    save_certificate(with_codes(once, NAMES, LEFT_OUT), tmp_path / "c.onnx")
    loaded = load_certificate(tmp_path / "c.onnx")
    assert (loaded.warnings, loaded.warning_codes) == (("Any text.",) * 2, (NAMES, LEFT_OUT))
    for codes in (["runs_left_out"], ["runs_left_out", "no such code"], ["other", []]):
        with pytest.raises(InputError, match="damaged"):
            load_certificate(altered(tmp_path / "c.onnx", tmp_path / "d.onnx", warning_codes=codes))


def test_format_2_gets_its_codes_from_the_released_sentences(once, tmp_path):
    texts = (
        "Runs left out for starting outside the initial set: 1 of 2. Of these, ...",
        "Namesakes of the runs that made B were counted: 1, such as 'run0'. If they ...",
        "A sentence that no release wrote.",
    )
    problem = replace(once.problem, format=2)
    save_certificate(replace(once, problem=problem, format=2, warnings=texts), tmp_path / "c.onnx")
    loaded = load_certificate(tmp_path / "c.onnx")
    assert loaded.warning_codes == (LEFT_OUT, NAMES, WarningCode.OTHER)
    assert extend(loaded, [B]).warnings == texts
    for text in ("1 run holds one value for 2 s", "12 runs hold one value for 2 s"):
        assert released_warning_code(text) is WarningCode.FROZEN_SIGNAL
