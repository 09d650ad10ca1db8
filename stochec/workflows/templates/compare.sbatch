{% extends "job.sbatch" %}
{% block purpose %}Compare progressive hedging, on all tasks, with the extensive form and the baseline, on one.{% endblock %}
{% block work %}
run_step "${stochec[@]}" compare --resume --out="$out" "$@" -- "$study"
{% endblock %}
