#!/bin/bash
# Solve one study on 1, 2, 4, ... of the job's tasks, and write the speed-ups into scaling.csv.
# Written by `stochec slurm`. Options after the script's name go to stochec:
#     sbatch scaling.sbatch --gap 0.01
# Submitted again, it continues where it stopped. Relative paths start from where sbatch is run.

#SBATCH --job-name=stochec-scaling
#SBATCH --nodes=2
#SBATCH --ntasks=4
#SBATCH --output=%x-%j.log
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
stochec=(stochec)
study=runs/bidding/study.toml
out=runs/bidding/out/slurm-scaling
most_requeues=20

# Slurm sends this shell USR1 shortly before the time limit, and TERM when it cancels or pre-empts the job.
step="" warned="" ended=""
trap 'warned=yes; [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null' USR1
trap 'ended=yes' TERM

# Run srun. If that fails the job ends, and if it was interrupted the job goes back into the queue.
run_step() {
    local code=4
    if [[ -z $warned$ended ]]; then
        srun --mpi=pmi2 --kill-on-bad-exit=1 "$@" &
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
        scontrol requeue "$SLURM_JOB_ID"
    fi
    exit "$code"
}

counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
counts+=("$SLURM_NTASKS")

for ranks in "${counts[@]}"; do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    run_step --nodes="$nodes" --ntasks="$ranks" \
        "${stochec[@]}" solve --resume --out="$out/ranks-$ranks" "$@" -- "$study"
done

for ranks in "${counts[@]}"; do cat -- "$out/ranks-$ranks/result.json"; done | LC_ALL=C awk -F '[":, ]+' '
    BEGIN { print "ranks,status,seconds,speed_up" }
    /^  "(ranks|status|wall_seconds)":|^    "earlier_seconds":/ { value[$2] = $3 }
    /^}/ {
        seconds = value["wall_seconds"] + value["earlier_seconds"]
        if (!alone) alone = seconds
        printf "%d,%s,%.2f,%.2f\n", value["ranks"], value["status"], seconds, alone / seconds
    }' | tee -- "$out/scaling.csv"
