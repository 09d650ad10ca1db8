import pytest

from stochec.scenarios.calendar import load_calendar
from stochec.scenarios.synthetic import synthetic_history


@pytest.fixture(scope="session")
def calendar():
    return load_calendar("iberia-2023")


@pytest.fixture(scope="session")
def history():
    """Synthetic, from 2024-01-01 to 2024-11-25: both of the year's clock changes. Copy it to change it."""
    return synthetic_history("2024-01-01", 330, seed=1)
