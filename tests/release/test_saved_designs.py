"""A design saved by a release opens whole, and gives the analyses that it gave then."""

import json
from pathlib import Path

import numpy as np
import pytest

import scdesign as sc

from . import surface

pytestmark = pytest.mark.expects("DependenceWarning")
DESIGNS = Path(__file__).with_name("designs")
ANALYSES = {
    name: analyses
    for file in sorted(DESIGNS.glob("analyses_*.json"))
    for name, analyses in json.loads(file.read_bytes()).items()
}
DRAWS = [
    case
    for release in ("c242d91", "8f497a1")
    for case in json.loads(Path(__file__).with_name(f"draws_{release}.json").read_bytes())
]


@pytest.fixture(scope="module")
def panels(texas):
    return {
        "stores": sc.read_panel(DESIGNS / "outcomes.csv", unit="store"),
        "refunds": sc.read_panel(DESIGNS / "refunds.csv", unit="region"),
        "texas": texas,
    }


@pytest.fixture
def panel(name, panels):
    return panels[ANALYSES[name].get("panel", "stores")]


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.expects("UnplannedLengthWarning", "FalseLiftWarning", "OutdatedForecastWarning")
def test_the_estimates_stand_still(name, panel):
    design = sc.load_design(DESIGNS / f"{name}.json")
    for options, then in ANALYSES[name]["estimates"]:
        now = surface.analysis(design.estimate(panel, **options))
        assert now.keys() == then.keys()
        assert now["p_value"] == then["p_value"]
        for part in then:
            np.testing.assert_allclose(now[part], then[part], 1e-8, 1e-8, err_msg=str(options))


@pytest.mark.parametrize("name", ANALYSES)
def test_the_power_stands_still(name, panel):
    design = sc.load_design(DESIGNS / f"{name}.json")
    for options, then in ANALYSES[name]["power"]:
        now = design.power(**options, panel=panel).detectable.to_numpy()
        np.testing.assert_allclose(now, then, rtol=1e-8)


@pytest.mark.parametrize("name", [*ANALYSES, "design_v1", "c242d91_texas"])
def test_nothing_is_lost_on_the_way_in(name, tmp_path):
    original, copy = DESIGNS / f"{name}.json", tmp_path / "copy.json"
    sc.load_design(original).save(copy)
    assert copy.read_bytes() == original.read_bytes()


def test_a_sampled_permutation_test_stands_still(texas):
    """These are the p-values that c242d91 gave."""
    design = sc.load_design(DESIGNS / "c242d91_texas.json")
    assert design.estimate(texas).p_value == 0.17078829211707883
    assert design.estimate(texas, draws=999, seed=3, norm=2, alternative="less").p_value == 0.244


@pytest.mark.parametrize("case", DRAWS, ids=range(len(DRAWS)))
def test_a_seed_draws_the_units_that_it_drew(case, panels):
    source = panels[case["panel"]]
    limits = sc.Constraints(**case["options"].get("constraints", {}))
    options = case["options"] | {"constraints": limits}
    for seed, treated in case["treated"].items():
        assert sc.draw_design(source, seed=int(seed), **options).treated.index.tolist() == treated


def test_awkward_labels_and_a_time_zone():
    outcomes = sc.read_panel(DESIGNS / "design_v1_outcomes.csv", unit="city").outcomes
    panel = sc.Panel(outcomes.tz_localize("Europe/Berlin", axis=1))
    design = sc.load_design(DESIGNS / "design_v1.json")
    assert design.objective == sc.UnitLevel(0.5, lambda1=0.01, lambda2=0.02, ridge=0.03)
    assert design.constraints.neighbors == (("007", "São Paulo"),)
    for expected in json.loads((DESIGNS / "design_v1_estimates.json").read_bytes()):
        result = design.estimate(panel, **expected["options"])
        assert result.p_value == expected["p_value"]
        for column in ("estimate", "upper"):
            assert result.effects[column].tolist() == pytest.approx(expected[column], abs=1e-8)
        assert result.unit_effects.mean().to_dict() == pytest.approx(expected["unit_effects"])
    assert design.estimate(panel, test="placebo", alpha=0.2).p_value <= 0.2
