"""The method of `find_all`."""

from dataclasses import dataclass

import numpy as np

from cc_core.multistart.draws import Draws, Move
from ccsolve.methods.auto.tuning import Spent
from ccsolve.methods.enumeration.campaign import Campaign
from ccsolve.methods.enumeration.optima import CountedOptima, OptimumHunt
from ccsolve.methods.enumeration.roots import RootHunt, Roots
from ccsolve.search.state import Search
from ccsolve.support.options import Options, option

_WITH_A_LIMIT = 5  # the factor on the patience if the user has set a limit
_WHILE_UNSEEN = 4  # and while the estimate says that a solution remains unseen
_LONGEST = (Spent(2000, 30.0),)  # with no limit, since a model may have no end of solutions
_LONGEST_LIST = 250_000
_N_TRIAL_POINTS = 32


def _has_varying_objective(search: Search) -> bool:
    """Say whether the objective varies. A system of Python functions must give one, so a constant counts as none."""
    problem = search.problem
    if problem.functions or not problem.has_objective or not problem.n_constraints:
        return problem.has_objective
    draws = Draws(problem.bounds, np.ones(problem.n_variables))
    with np.errstate(all="ignore"):
        values = (problem.evaluator.objective(draws(Move.UNIFORM, seed)) for seed in range(_N_TRIAL_POINTS))
        first = next(values)
        return any(value != first for value in values)


@dataclass(frozen=True, kw_only=True)
class FindAllOptions(Options):
    """The options of `find_all`."""

    patience: float = option(1.0, "a factor on how long the search goes on without a new solution")

    @staticmethod
    def _make_store(search: Search) -> Roots | CountedOptima:
        if _has_varying_objective(search) or search.problem.disjunctions or search.chosen_solver:
            return CountedOptima(search.findings.polisher, search.settings.max_optima)
        return Roots(search)


def find_all(search: Search, options: FindAllOptions) -> None:
    """Launch until the list has long stopped growing."""
    store, has_limit = search.findings.optima, search.budget.has_limit
    assert isinstance(store, Roots | CountedOptima)
    campaign = Campaign(search, options.patience * (_WITH_A_LIMIT if has_limit else 1))
    hunt = RootHunt(campaign, store) if isinstance(store, Roots) else OptimumHunt(campaign, store)
    while not campaign.has_stalled(_WHILE_UNSEEN if store.n_unseen >= 1 else 1):
        campaign.ensure_feasible()
        is_long = campaign.has_spent(campaign.begun, _LONGEST, options.patience)
        if not has_limit and (is_long or len(store) > options.patience * _LONGEST_LIST):
            search.findings.note("The list may still be growing; set a time limit to search for longer.")
            return
        if len(store) >= store.capacity and (isinstance(store, Roots) or not search.problem.has_objective):
            return
        hunt.take_turn()
        campaign.count(len(store))
        search.goal.check()
