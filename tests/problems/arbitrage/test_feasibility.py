import pytest

from stochec.errors import InfeasibleError
from stochec.problems.arbitrage.followers import Prices
from tests.problems.arbitrage.studies import BATTERY, TANK, random_study, solved

FREE_POWER = Prices(0.0, (0.18, 0.18))  # At a tariff of zero, an electrolyser always runs.
CONFLICTS = {
    r"scenario s2, period 1: prosumer p1 must buy 3 kWh more than prosumers\[1\].trade_max_kwh": {
        "load_kwh": [[[2, 2]], [[8, 2]]],
        "trade_max_kwh": 5,
    },
    r"scenario s1, period 2: prosumer p1 must sell 9 kWh more": {"pv_kwh": [0, 21], "trade_max_kwh": 5},
    r"scenario s1, period 2: .* market.spot_max_kwh and market.futures_max_kwh": {
        "load_kwh": [1, 40],
        "spot_max_kwh": 5,
    },
    r"scenario s1, period 1: the prosumers must sell more": {"pv_kwh": [20, 0], "spot_max_kwh": 5},
    r"scenario s2, period 2 needs at least 27.2 kWh .* scenario s1, period 1 can take at most 16": {
        "load_kwh": [[[1, 2]], [[2, 20]]],
        "spot_max_kwh": 1,
    },
    r"scenario s1, periods 1, 2: the spot trade passes market.spot_max_kwh by 4 kWh .*tariff_max_eur_mwh": {
        "stores": [(TANK,)],
        "prices": FREE_POWER,
        "futures_range_kwh": (0, 0),
        "spot_max_kwh": 4,
    },
    r"scenario s2, periods 1, 2 needs at least 18 kWh .* scenario s1, periods 1, 2 can take at most 14": {
        "stores": [(TANK,)],
        "prices": FREE_POWER,
        "load_kwh": [[[1]], [[5]]],
        "spot_max_kwh": 1,
    },
}


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("message", CONFLICTS, ids=range(len(CONFLICTS)))
def test_the_conflict_is_named(message, method):
    keys = {"stores": [(BATTERY,)], "load_kwh": 1, "pv_kwh": 0} | CONFLICTS[message]
    with pytest.raises(InfeasibleError, match=message):
        solved(random_study(0, scenarios=2, periods=2, **keys), method)
