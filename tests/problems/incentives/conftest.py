import pytest

from stochec import write_example


@pytest.fixture(scope="session")
def incentives_example(tmp_path_factory):
    """The example's folder. Tests that change a file work on a copy."""
    folder = tmp_path_factory.mktemp("incentives")
    write_example("incentives", folder)
    return folder
