import numpy as np
import pytest

from stochec import write_example
from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems import find_problem
from stochec.problems.sharing.storage.problem import PROBLEM


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("storage")
    write_example("storage", folder)
    return folder


def test_a_members_own_limits_replace_the_common_ones(folder):
    limits = [{"name": "Barn ", "capacity_kwh": 90}, {"name": "home", "power_kw": 2}]
    study = PROBLEM.load(StudyFile.read(folder, {"storage.capacity_kwh": 10, "storage.limits": limits}))
    assert study.capacity_kwh.tolist() == [10, 10, 90]
    assert study.rate_kwh.tolist() == [0.5, np.inf, np.inf]
    assert "limited" in PROBLEM.describe(study)["Batteries"]


def test_a_battery_with_no_generation_is_noted(folder):
    file = StudyFile.read(folder, {"storage.members": ["flats"]})
    PROBLEM.load(file)
    assert "flats" in file.notes[0]


@pytest.mark.parametrize(
    ("overrides", "messages"),
    [
        (
            {"storage.members": ["hom", "barn", "BARN"], "storage.efficiency": 90},
            ["3 problems", "did you mean home?", "'BARN' twice", "storage.efficiency = 90"],
        ),
        ({"storage.limits": [{"name": "inn"}]}, ["'inn', who is not in storage.members"]),
        ({"prices.sell_eur_kwh": -0.1, "profiles.file": "none.csv"}, ["sell_eur_kwh = -0.1", "none.csv"]),
        ({"profiles.uncertainty": 0.1, "prices.incentive_eur_kwh": 0.4}, ["no longer the worst case"]),
    ],
)
def test_bad_keys_are_all_named(folder, overrides, messages):
    with pytest.raises(InputError) as error:
        PROBLEM.load(StudyFile.read(folder, overrides))
    assert [message for message in messages if message not in str(error.value)] == []


@pytest.mark.parametrize("name", ["storage", "flexibility"])
def test_the_study_can_overrule_the_profiles_unit(name, tmp_path):
    problem = find_problem(name)
    write_example(name, tmp_path)
    studies = [problem.load(StudyFile.read(tmp_path, keys)) for keys in ({}, {"profiles.unit": "Wh"})]
    as_saved, overruled = (getattr(study, "profiles", study).load_kwh for study in studies)
    assert overruled == pytest.approx(as_saved / 1000)
