{% extends "job.sbatch" %}
{% block purpose %}Run `stochec {{ array.command }}` as a job array. The last task to end leaves the whole table.{% endblock %}
{% block resources %}
#SBATCH --array=1-{{ shards }}{{ "%" ~ site.most_running_tasks if site.most_running_tasks else "" }}
#SBATCH --nodes={{ allocation.nodes }}
#SBATCH --ntasks={{ allocation.ranks }}
{% if array.threads > 1 %}
#SBATCH --cpus-per-task={{ array.threads }}
{% endif %}
#SBATCH --output=%x-%A_%a.log
{% endblock %}
{% block job_id %}${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID{% endblock %}
{% block work %}
options=({{ array.options | map("quote") | join(" ") }})
arguments=({{ array.arguments | map("quote") | join(" ") }})
{% if allocation.ranks > 1 %}
# Unbound, so that the threads of a method that runs on one rank can use the other ranks' cores.
{% endif %}
run_step {{ "--cpu-bind=none " if allocation.ranks > 1 else "" }}{{ "--cpus-per-task=%d " % array.threads if array.threads > 1 else "" }}"${stochec[@]}" {{ array.command }} "${options[@]}" --shard="$SLURM_ARRAY_TASK_ID/{{ shards }}" --out="$out" "$@" -- "${arguments[@]}"
{% endblock %}
