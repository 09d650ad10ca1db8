"""What the launcher (mpiexec or srun) says about this process, which is known before MPI starts."""

from __future__ import annotations

import os
from collections.abc import Sequence

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def launched_size() -> int:
    return _first_number(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    return _first_number(_RANK_VARIABLES, 0)


def _first_number(variables: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in variables if os.environ.get(name, "").isdigit()), default)
