"""No comparison forgives a whole number in SI units without saying so."""

import ast

import pytest

from support.paths import ROOT


@pytest.mark.parametrize("keywords", [{}, {"rel": 0.01}])
def test_approx_tells_small_numbers_apart(keywords):
    assert pytest.approx(1.8e-17, **keywords) == 1.8e-17 * (1 + 1e-7)
    assert pytest.approx(1.8e-17, **keywords) != 1.9e-17
    assert pytest.approx(0, **keywords) != 1.8e-17
    assert pytest.approx((1.0, 1.8e-17), **keywords) != (1.0, 0.0)


def test_numpys_comparisons_name_their_absolute_tolerance():
    """Theirs is 1e-8, which is ten nanometres."""
    calls = []
    for path in [*(ROOT / "firedrake_ericksen").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("np.allclose", "np.isclose"):
                calls.append((f"{path.name}:{node.lineno}", [keyword.arg for keyword in node.keywords]))
    assert calls and [place for place, keywords in calls if "atol" not in keywords] == []
