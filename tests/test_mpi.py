import pytest
from cases import ROOT, run


@pytest.mark.alone
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_parallel_tests_pass(ranks):
    done = run(
        "-m", "pytest", "-m", "parallel[match]", "-xq", "-p", "no:cacheprovider", ranks=ranks, cwd=ROOT, timeout=1800
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert done.stdout.count(" passed") == ranks
