{% extends "job.sbatch" %}
{% block purpose %}Solve one study on several nodes.{% endblock %}
{% block work %}
run_step "${stochec[@]}" solve --resume --out="$out" "$@" -- "$study"
{% endblock %}
