#!/bin/bash
# {% block purpose %}{% endblock +%}
# Written by `stochec slurm`. Options after the script's name go to stochec:
#     sbatch {{ script }}.sbatch --gap 0.01
# Submitted again, it continues where it stopped. Relative paths start from where sbatch is run.

#SBATCH --job-name=stochec-{{ script }}
{% block resources %}
#SBATCH --nodes={{ allocation.nodes }}
#SBATCH --ntasks={{ allocation.ranks }}
#SBATCH --output=%x-%j.log
{% endblock %}
#SBATCH --time={{ allocation.time }}
{% if allocation.partition %}
#SBATCH --partition={{ allocation.partition }}
{% endif %}
{% if allocation.account %}
#SBATCH --account={{ allocation.account }}
{% endif %}
#SBATCH --signal=B:USR1@{{ allocation.warning_s }}
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
stochec=({{ program | map("quote") | join(" ") }})
study={{ study | quote }}
out={{ out | quote }}
most_requeues=20

# Slurm sends this shell USR1 shortly before the time limit, and TERM when it cancels or pre-empts the job.
step="" warned="" ended=""
trap 'warned=yes; [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null' USR1
trap 'ended=yes' TERM

# Run srun. If that fails the job ends, and if it was interrupted the job goes back into the queue.
run_step() {
    local code=4
    if [[ -z $warned$ended ]]; then
        srun --mpi={{ allocation.mpi }} --kill-on-bad-exit=1 "$@" &
        step=$!
        # A signal ends a wait early, so wait until srun is gone, and then ask for its exit code.
        while kill -0 "$step" 2>/dev/null; do wait "$step"; done
        wait "$step"
        code=$? step=""
    fi
    ((code == 0)) && return
    [[ -n $warned ]] && ((code > 128)) && code=4  # The signal came before stochec could catch it.
    if ((code == 4 && ${SLURM_RESTART_COUNT:-0} < most_requeues)) && [[ -z $ended ]]; then
        echo "Requeueing, to continue from the checkpoint"
        scontrol requeue "{% block job_id %}$SLURM_JOB_ID{% endblock %}"
    fi
    exit "$code"
}

{% block work %}{% endblock %}
