"""A second opinion from Ipopt, or from SciPy's SLSQP where Ipopt is not installed."""

from cc_core.multistart.draws import Move
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.prepared import Prepared
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.facts import Facts

# Its launches are the longest by far, so once there is an answer they must not crowd out the others.
_SECONDS = 0.2
_SHARE = 0.2  # of the time so far, on top of those


def _applies(facts: Facts) -> bool:
    return (
        facts.is_continuous and not facts.search.chosen_solver and (facts.may_use_ipopt or suits_slsqp(facts.problem))
    )


def _weights(shared: Shared, _: None) -> Weights:
    first_effort = 0.05 + shared.facts.solves(5, hard=4)
    return Weights(while_infeasible=1, once_feasible=0.4, first_effort=first_effort, half_life=10)


def _propose(turn: Turn) -> Proposal:
    search, budget = turn.search, turn.search.budget
    if not turn.number and search.x0 is not None and search.until_feasible:
        x = search.x0
    elif (near := turn.shared.elite.pick()) and turn.chance(0.4):
        x = turn.draw(Move.PERTURBED, near.x) if near.feasible else near.x
    else:
        x = turn.fresh_start(small_share=2 / 3)
    if not turn.facts.may_use_ipopt:
        return Proposal(x, Prepared(Slsqp(max_iterations=100)))
    options = {"max_iter": 200 + 50 * turn.number, "mu_strategy": "adaptive" if turn.number % 3 == 2 else "monotone"}
    is_limited = search.best.is_satisfied and not budget.is_repeatable
    seconds = min(_SECONDS + _SHARE * budget.seconds, budget.launch_seconds) if is_limited else None
    return Proposal(x, Prepared(IpoptSolver(options=options)), seconds=seconds)


IPOPT = Arm("ipopt", _applies, _weights, _propose)
