"""Small random studies against a grid search on an LP that shares no code with the model."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import stochec
from stochec.community.sizes import Free, annuity

TIMES = pd.date_range("2025-05-31", periods=48, freq="h", tz="UTC", name="time")
SPAN_YEARS = 2 / 365
BUY, SELL, FEE, PEAK, EFFICIENCY, POWER_KW = 0.15, -0.02, 0.04, 0.1, 0.85, 3.0
PV_EUR, BATTERY_EUR = 200.0, 25.0


class Site:
    """A home with a free roof and battery, and a neighbour, on 31 May and 1 June."""

    def __init__(self, folder, seed, years=1):
        random = np.random.default_rng(seed)
        self.load_kwh = random.uniform(0.2, 3, (2, 48)).round(2)
        sun = np.sin((np.arange(48) % 24 - 6) * np.pi / 12).clip(0)
        self.pv_cf = (sun * random.uniform(0.3, 1, (years, 48))).round(3)
        self.spot = (random.uniform(20, 150, (years, 48)) * random.uniform(0.5, 2, (years, 1))).round()
        meters = {"import_home": self.load_kwh[0], "import_shop": self.load_kwh[1]}
        pd.DataFrame(meters, TIMES).to_csv(folder / "meters.csv")
        for year in range(years):
            times = TIMES + pd.DateOffset(years=year)
            columns = {"day_ahead": self.spot[year], "pv_cf": self.pv_cf[year]}
            pd.DataFrame(columns, times).to_csv(folder / f"{year}.csv")
        self.keys = {
            "problem": "sizing",
            "timezone": "UTC",
            "members": [{"name": "home"}, {"name": "shop"}],
            "meters": {"file": str(folder / "meters.csv")},
            "years": [{"history": str(folder / f"{year}.csv")} for year in range(years)],
            "tariffs": {
                "all": {
                    "buy_spot_factor": 1,
                    "sell_spot_factor": 1,
                    "buy_eur_kwh": BUY,
                    "sell_eur_kwh": SELL,
                    "shared_eur_kwh": FEE,
                    "peak_eur_kw_month": PEAK,
                }
            },
            "pv": {"member": "home", "capacity_kw": {"max": 9, "eur_year": PV_EUR}},
            "battery": {
                "member": "home",
                "capacity_kwh": {"max": 12, "eur_year": BATTERY_EUR},
                "power_kw": POWER_KW,
                "round_trip_efficiency": EFFICIENCY,
            },
        }

    def bills_eur(self, pv_kw, battery_kwh):
        """By year. Columns: import, export, shared, charge, discharge and level by hour; the peak."""
        one, none, costs = np.eye(24), np.zeros((24, 24)), np.zeros(len(self.spot))
        for year, day in itertools.product(range(len(self.spot)), (slice(0, 24), slice(24, 48))):
            buy, sell = (self.spot[year, day] / 1000 + extra for extra in (BUY, SELL))
            home, shop = self.load_kwh[:, day]
            flat, gain = np.zeros((24, 1)), one - np.roll(one, 1, axis=0)
            solved = linprog(
                np.concatenate([buy, -sell, sell + FEE - buy, np.zeros(72), [PEAK]]),
                A_ub=np.block(
                    [
                        [none, -one, one, none, none, none, flat],
                        [none, none, none, one, one, none, flat],
                        [one, none, none, none, none, none, flat - 1],
                    ]
                ),
                b_ub=np.repeat([0, POWER_KW, 0], 24),
                A_eq=np.block(
                    [
                        [one, -one, none, -one, one, none, flat],
                        [none, none, none, one, -one / EFFICIENCY, -gain, flat],
                    ]
                ),
                b_eq=np.concatenate([home - pv_kw * self.pv_cf[year, day], np.zeros(24)]),
                bounds=[(0, most) for most in [*[None] * 48, *shop, *[None] * 48, *[battery_kwh] * 24, None]],
            )
            costs[year] += solved.fun + buy @ shop + PEAK * shop.max()
        return costs

    def costs_eur(self, pv_kw, battery_kwh):
        return self.bills_eur(pv_kw, battery_kwh) + SPAN_YEARS * (PV_EUR * pv_kw + BATTERY_EUR * battery_kwh)

    def solve(self, method="benders", **keys):
        return stochec.solve(self.keys | keys, method=method, gap=1e-5)


def sizes_of(result):
    return result.tables["sizes"]["size"].tolist()


@pytest.mark.parametrize("seed", range(2))
def test_all_methods_agree_with_each_other_and_with_a_grid(tmp_path, seed):
    site = Site(tmp_path, seed)
    best_on_grid = min(
        site.costs_eur(*sizes)[0] for sizes in itertools.product(range(0, 10, 3), range(0, 13, 4))
    )
    results = [site.solve(method) for method in ("ef", "benders", "ph")]
    for result in results:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(results[0].objective, rel=2e-5)
        assert result.objective == pytest.approx(site.costs_eur(*sizes_of(result))[0], rel=2e-5)
        assert result.bound <= best_on_grid + 1e-7
        assert result.extras["cost_without_investment"] == pytest.approx(site.costs_eur(0, 0)[0])
    assert site.solve("baseline").objective >= results[0].bound


@pytest.mark.parametrize("method", ["ef", "benders", "ph"])
def test_whole_units_a_fixed_cost_a_budget_and_risk_match_the_grid(tmp_path, method):
    site, fixed_eur, budget_eur = Site(tmp_path, 2, years=3), 40, 1400
    site.keys["pv"]["capacity_kw"] |= {"step": 3}
    site.keys["battery"]["capacity_kwh"] |= {"step": 6, "fixed_eur_year": fixed_eur}
    on_grid = {}
    for pv_kw, battery_kwh in itertools.product(range(0, 10, 3), range(0, 13, 6)):
        if PV_EUR * pv_kw + BATTERY_EUR * battery_kwh + fixed_eur * (battery_kwh > 0) <= budget_eur:
            costs = np.sort(site.costs_eur(pv_kw, battery_kwh)) + SPAN_YEARS * fixed_eur * (battery_kwh > 0)
            on_grid[pv_kw, battery_kwh] = 0.4 * costs.mean() + 0.6 * (2 * costs[2] + costs[1]) / 3
    result = site.solve(method, risk={"alpha": 0.5, "beta": 0.6}, budget={"eur_year": budget_eur})
    assert tuple(sizes_of(result)) == min(on_grid, key=on_grid.get) != (0, 0)
    assert result.objective == pytest.approx(min(on_grid.values()), rel=2e-5)
    assert sum(result.terms.values()) == pytest.approx(result.objective)


def test_a_rough_start_and_unloaded_months_change_no_answer(tmp_path, monkeypatch):
    monkeypatch.setattr("stochec.solvers.benders.recourse._MOST_LOADED_ENTRIES", 0)
    site, risk = Site(tmp_path, 8, years=4), {"alpha": 0.5, "beta": 0.5}
    quarters = pd.date_range(TIMES[0], periods=4 * 48, freq="15min", name="time")
    kwh = site.load_kwh.repeat(4, axis=1) * np.tile([0.1, 0.2, 0.3, 0.4], 48)
    pd.DataFrame({"import_home": kwh[0], "import_shop": kwh[1]}, quarters).to_csv(tmp_path / "meters.csv")
    whole, cut = (site.solve(method, risk=risk) for method in ("ef", "benders"))
    assert (cut.status, cut.algorithm[0]) == ("optimal", "rough start")
    assert cut.objective == pytest.approx(whole.objective, rel=2e-5)
    assert len(cut.tables["schedule"]) == 4 * len(quarters)


def test_a_plant_on_a_new_connection_needs_no_binaries_under_a_premium(tmp_path):
    site = Site(tmp_path, 9)
    del site.keys["battery"]
    site.keys["members"].append({"name": "field"})
    site.keys["pv"] |= {"member": "field", "curtailable": True}
    result = site.solve("ef", premium={"eur_kwh": 0.3})
    assert sizes_of(result)[0] > 0
    assert result.extensive_form["integers"] == 0


def test_an_electrolyser_and_its_tank_are_sized_for_a_steady_sale(tmp_path):
    """The first 6 hours of each day are free, and must make all 24 hours' hydrogen."""
    site = Site(tmp_path, 0)
    del site.keys["battery"], site.keys["pv"]
    site.keys["tariffs"]["all"] = {"buy_eur_kwh": [0] * 6 + [5] * 18}
    free = {"max": 50, "eur_year": 10}
    made = {"member": "home", "electrolyser_kw": free, "electrolyser_efficiency": 0.5, "tank_kwh": free}
    result = site.solve(hydrogen=made | {"sale_kw": 1, "price_eur_kwh": 1})
    assert sizes_of(result) == pytest.approx([8, 18], rel=1e-2)


def test_the_boards_figures(tmp_path):
    site = Site(tmp_path, 3, years=2)
    site.keys["pv"]["capacity_kw"] = {
        "max": 2,
        "investment_eur": 1000,
        "life_years": 10,
        "interest_rate": 0.1,
    }
    result = site.solve(risk={"alpha": 0.5, "beta": 0.5})
    (pv_kw, battery_kwh), table = sizes_of(result), result.tables["sizes"]
    bills = site.bills_eur(pv_kw, battery_kwh)
    yearly_eur = 162.7454 * pv_kw + BATTERY_EUR * battery_kwh
    saving_eur = (site.bills_eur(0, 0) - bills) / SPAN_YEARS - yearly_eur
    assert result.tables["years"]["yearly_saving_eur"].tolist() == pytest.approx(saving_eur, rel=1e-3)
    investment_eur = 1000 * pv_kw + 12.46221 * BATTERY_EUR * battery_kwh
    assert result.extras["payback_years"] == pytest.approx(
        investment_eur / (saving_eur.mean() + yearly_eur), rel=1e-3
    )
    assert result.tables["bills"]["bill_after_eur"].sum() == pytest.approx(bills.mean(), rel=1e-4)
    assert pv_kw == 2
    assert any("end at their max" in note and "pv.capacity_kw" in note for note in result.notes)
    step = 1 if battery_kwh <= 11 else -1
    last_kw, next_kwh = (
        site.bills_eur(1, battery_kwh) - bills,
        (bills - site.bills_eur(2, battery_kwh + step)) / step,
    )
    assert table["next_unit_saves_eur"].tolist() == pytest.approx(
        [last_kw.mean() / SPAN_YEARS, next_kwh.mean() / SPAN_YEARS], rel=1e-3
    )
    assert any("lack January" in note and "part of May" in note for note in result.notes)


def test_the_net_present_value_is_the_discounted_saving_less_the_investment(tmp_path):
    site = Site(tmp_path, 4)
    site.keys["pv"]["capacity_kw"] = {
        "max": 2,
        "investment_eur": 900,
        "life_years": 12,
        "interest_rate": 0.06,
    }
    site.keys["battery"]["capacity_kwh"] = 5
    result = site.solve()
    gross_eur = (site.bills_eur(0, 5) - site.bills_eur(2, 5))[0] / SPAN_YEARS
    assert result.extras["net_present_value_eur"] == pytest.approx(
        sum(gross_eur / 1.06**year for year in range(1, 13)) - 1800, rel=1e-4
    )


def test_it_says_so_if_nothing_pays(tmp_path):
    site = Site(tmp_path, 5)
    for size in (site.keys["pv"]["capacity_kw"], site.keys["battery"]["capacity_kwh"]):
        size["eur_year"] = 5000
    result = site.solve()
    assert sizes_of(result) == [0, 0]
    assert result.extras["payback_years"] is None
    assert any(note.startswith("Nothing pays") for note in result.notes)


def test_the_value_of_information(tmp_path):
    site = Site(tmp_path, 6, years=2)
    comparison = stochec.compare(site.keys, methods=["ef"], vss=True, gap=1e-6)
    best = site.solve("ef").objective
    known = np.mean([site.solve("ef", years=[year]).objective for year in site.keys["years"]])
    assert comparison.information_value["evpi"] == pytest.approx([best - known] * 2, abs=1e-3)
    assert best > known + 0.01
    mean = pd.DataFrame({"day_ahead": site.spot.mean(axis=0), "pv_cf": site.pv_cf.mean(axis=0)}, TIMES)
    mean.to_csv(tmp_path / "mean.csv")
    followed = site.costs_eur(*sizes_of(site.solve("ef", years=[{"history": str(tmp_path / "mean.csv")}])))
    assert comparison.information_value["vss"] == pytest.approx([followed.mean() - best] * 2, abs=1e-3)


def test_the_sizes_are_held_in_another_year(tmp_path):
    site = Site(tmp_path, 6, years=2)
    other = site.keys["years"].pop()
    result = stochec.solve(site.keys, gap=1e-6, out=tmp_path / "run")
    tried = stochec.evaluate(tmp_path / "run", overrides={"years": [other]}, gap=1e-6)
    assert tried.objective == pytest.approx(site.costs_eur(*sizes_of(result))[1], rel=1e-5)
    checked = stochec.validate(result, replications=2, size=3, overrides={"years": [other]}, gap=1e-6)
    assert [checked.value_low, checked.value_high] == pytest.approx([tried.objective] * 2)


def test_the_written_study_bills_with_the_chosen_sizes(tmp_path):
    site = Site(tmp_path, 7)
    del site.keys["battery"]
    result = stochec.solve(site.keys, gap=1e-6, out=tmp_path / "run")
    bills = stochec.bill(tmp_path / "run" / "sharing.toml").bills
    assert sizes_of(result)[0] > 0
    assert bills["bill_eur"].tolist() == pytest.approx(
        result.tables["bills"]["bill_after_eur"].tolist(), rel=1e-5
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"pv": {"member": "home", "capacity_kw": {"max": 1}}},
            r"pv\.capacity_kw.*eur_year or investment_eur",
        ),
        (
            {"pv": {"member": "home", "capacity_kw": {"max": 1, "investment_eur": 5}}},
            "life_years and interest_rate",
        ),
        ({"pv": {"member": "home", "capacity_kw": 1}, "battery": []}, "no size is free"),
        ({"years": [{"history": "0.csv", "probability": 0.5}]}, "add up to 0.5"),
        ({"years": [{"history": "meters.csv"}]}, "day_ahead"),
    ],
)
def test_bad_keys_are_named(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(stochec.InputError, match=message):
        Site(tmp_path, 0).solve(**keys)


def test_a_size_costs_the_same_in_either_unit():
    in_kw = Free(max=500, step=50, investment_eur=800, life_years=20, interest_rate=0)
    in_mw = in_kw * 1e-3
    assert (in_mw.max, in_mw.step, in_mw.yearly_eur) == pytest.approx((0.5, 0.05, 40_000))
    assert annuity(0.05, 20) == pytest.approx(0.0802426)


@pytest.mark.slow
@pytest.mark.real_data
def test_the_park_lies_in_its_known_bracket(shared):
    result = stochec.solve(shared / "cases/park/sizing.toml", gap=0, abs_gap=100, ranks=2)
    assert result.status == "optimal"
    assert result.bound <= 4_071_274
    assert result.objective >= 4_071_220
    assert result.extras["cost_without_investment"] == pytest.approx(4_315_223, abs=1)
