import random

from benchmarks.kills import Victim
from tests.cluster.studies import LOOSE_GAP


def test_runs_survive_random_kills(studies, network, tmp_path):
    victim, chance = Victim(studies["bidding"], tmp_path, network, LOOSE_GAP), random.Random(1)
    for while_starting in (False, True):
        trial = victim.trial(chance, while_starting)
        assert trial.is_whole
        assert trial.reached_gap
