"""`python faulty.py FAULT ARGUMENTS` is stochec with a solver that goes wrong on rank 1."""

import sys

from stochec.cli import main
from stochec.solvers.backends.answer import Answer
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.parallel.launcher import launched_rank


def bug(*_):
    raise ZeroDivisionError("planted")


def solver_failure(*_):
    return Answer("failed", detail="planted")


def no_memory(*_):
    raise MemoryError


if __name__ == "__main__":
    fault = globals()[sys.argv.pop(1)]
    if launched_rank() == 1:
        HighsEngine.solve = fault
    main()
