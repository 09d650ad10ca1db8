"""Making a bidding study's plan, by any method. The baseline imports no solver."""

from __future__ import annotations

from dataclasses import replace

from stochec.errors import InfeasibleError
from stochec.problems.bidding.checkpoint import WithOffers
from stochec.problems.bidding.conflicts import explain_infeasibility, require_no_plain_conflict
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.schedule import assemble
from stochec.problems.bidding.solution import Planned, baseline_solution, solution_of, solution_of_outcome
from stochec.solvers.decomposition import Outcome
from stochec.solvers.run import Run


def make_plan(study: BiddingStudy, run: Run, explains: bool = True) -> Planned | None:
    """On the root, an audited solution and its schedule, before the work of laying that out as tables.

    If there is none, it `explains` why, which takes a further solve.
    """
    if study.first_period == study.periods:
        schedule = assemble(study, {})
        over = solution_of(study, schedule)
        return replace(over, bound=over.objective), schedule
    if run.options.method == "baseline":
        return baseline_solution(study)
    require_no_plain_conflict(study)
    try:
        with run.world.together():
            outcome = optimise(study, run)
    except InfeasibleError:
        if not explains:
            raise
        raise run.world.on_root(lambda: explain_infeasibility(study, run)) from None
    if study.offer_sizes == "held" and study.reserve.root_offers:
        from stochec.problems.bidding.whole_offers import with_whole_offers

        return with_whole_offers(study, outcome, run)
    return solution_of_outcome(study, outcome) if run.world.is_root else None


def optimise(study: BiddingStudy, run: Run) -> Outcome:
    from stochec.problems.bidding.decomposition import decompose_by_bundle, split_bundles
    from stochec.solvers.extensive import solve_extensive
    from stochec.solvers.hedging.search import hedge

    if study.reserve.root_offers and study.keys.edition == 1:
        run.checkpoints = WithOffers(run.checkpoints, study.tree.timeline.reserve_block)
    if run.options.method == "ef":
        return solve_extensive(decompose_by_bundle(study), run)
    size = 1 if run.options.decompose == "scenario" else run.options.bundle_size
    return hedge(decompose_by_bundle(study), run, split_bundles(study, size) if size else None)
