import pytest

from support.paths import ROOT
from support.processes import run


@pytest.mark.alone
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_parallel_tests_pass(ranks, pytestconfig):
    options = ["-m", "parallel[match]", "-q", "--maxfail=5", "--color=no", "--tb=short", "-p", "no:cacheprovider"]
    options += [flag for flag in ("--slow", "--no-accelerator") if pytestconfig.getoption(flag)]
    done = run("-m", "pytest", *options, ranks=ranks, cwd=ROOT, timeout=3600)
    assert done.returncode == 0, done.stdout[-12000:] + done.stderr[-2000:]
    assert done.stdout.count(" passed") == ranks
