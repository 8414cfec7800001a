"""The paper's Walmart illustration, against values from an independent implementation."""

import pytest

import scdesign as sc
from scdesign.paper.rounding import rounded_p_value

pytestmark = pytest.mark.filterwarnings("ignore:The blank gaps show")
OPTIMA = {
    1: (1.02996777, [22]),
    2: (0.17370655, [1, 15]),
    3: (0.10255008, [22, 24, 34]),
    4: (0.04584509, [2, 5, 13, 24]),
    5: (0.03451533, [2, 5, 13, 14, 26]),
    6: (0.02521619, [2, 3, 12, 27, 32, 40]),
    7: (0.01933493, [3, 6, 8, 14, 19, 24, 32]),
    9: (0.01261546, [2, 7, 11, 12, 14, 15, 24, 32, 38]),
}


def design_for(panel, cap, **options):
    return sc.find_design(panel, fit=100, blank=28, max_treated=cap, **options)


@pytest.mark.parametrize(
    ("cap", "solver"), [*((cap, "auto") for cap in range(1, 8)), (7, "exchange"), (9, "exchange")]
)
def test_optima(walmart, cap, solver):
    design = design_for(walmart, cap, solver=solver)
    assert design.objective_value == pytest.approx(OPTIMA[cap][0], abs=1e-8)
    assert design.treated.index.tolist() == OPTIMA[cap][1]
    assert design.optimal == (solver == "auto")


def test_two_stores(walmart):
    design = design_for(walmart, 2)
    result = design.estimate(walmart)
    assert design.treated.round(4).to_dict() == {1: 0.4554, 15: 0.5446}
    assert result.p_value == 141087796665 / 151532656696
    assert (result.effects.upper - result.effects.estimate).tolist() == pytest.approx(
        [51476.92] * 15, abs=0.005
    )
    assert rounded_p_value(design, walmart, 4) == pytest.approx(0.93289, abs=5e-6)


@pytest.mark.parametrize(
    ("cap", "p_value", "error"), [(3, 0.2294, 0.0194), (4, 0.0278, 0.0269), (5, 0.9381, 0.0123)]
)
def test_more_stores(walmart, cap, p_value, error):
    result = design_for(walmart, cap).estimate(walmart)
    level = walmart.outcomes.iloc[:, 128:].to_numpy().mean()
    assert result.p_value == pytest.approx(p_value, abs=5e-5)
    assert (result.effects.estimate**2).mean() ** 0.5 / level == pytest.approx(error, abs=5e-5)
