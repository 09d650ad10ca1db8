{% extends "job.sbatch" %}
{% block purpose %}Solve one study on 1, 2, 4, ... of the job's tasks, and write the speed-ups into scaling.csv.{% endblock %}
{% block work %}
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
{% endblock %}
