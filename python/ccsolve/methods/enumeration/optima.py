"""Every local optimum, by launches whose distinct ends each get the usual verdict."""

import numpy as np

from cc_core.multistart.batch import Walks
from cc_core.multistart.draws import Draws, Move
from cc_core.support.types import Reals
from ccsolve.disjunctive.solver import OnSides
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.batch import Batch
from ccsolve.local.choice import solver_to_refine
from ccsolve.local.newton import GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.methods.enumeration.campaign import Campaign
from ccsolve.methods.enumeration.census import chao_estimate
from ccsolve.results.optima import Optima

_MOVES = Move.UNIFORM, Move.UNIFORM, Move.PERTURBED, Move.WIDE, Move.PERTURBED, Move.LOGARITHMIC
_BATCH_SIZES = 2, 256
_VERDICT_EFFORT = 2e-3  # charged for each optimum, so that a search with no end of them ends in good time


class CountedOptima(Optima):
    def __len__(self) -> int:
        return len(self.entries)

    @property
    def n_unseen(self) -> float:
        return chao_estimate(np.array([entry.hits for entry in self.entries]))


class OptimumHunt:
    """Launches in batches where the core can, and one at a time with integers, disjunctions or other solvers."""

    def __init__(self, campaign: Campaign, optima: CountedOptima) -> None:
        self.campaign = campaign
        self.search = search = campaign.search
        self.optima = optima
        self.draws = Draws(campaign.region.tight, search.units, search.suggested)
        problem = search.problem
        is_smooth = not (problem.has_integers or problem.disjunctions)
        self.is_batched = is_smooth and problem.functions and problem.has_hessian and not search.chosen_solver
        self.n_charged = len(optima)
        if search.x0 is not None:
            self._launch(search.x0, fixes_integers=True)

    def take_turn(self) -> None:
        search, campaign = self.search, self.campaign
        search.budget.spend(effort=_VERDICT_EFFORT * max(0, len(self.optima) - self.n_charged))
        self.n_charged = max(self.n_charged, len(self.optima))
        move = _MOVES[search.rng.integers(len(_MOVES))]
        parents = [entry.verdict.point.x for entry in self.optima.entries] or [search.best.x]
        if not self.is_batched:
            x = self.draws(move, campaign.seed(), 0, parents[search.rng.integers(len(parents))])
            self._launch(x, fixes_integers=search.rng.random() < 0.7)
            return
        n_launches = campaign.spent.launches - campaign.begun.launches
        affordable = campaign.batch_effort * n_launches / (campaign.spent.effort or 1)
        count = min(int(np.clip(affordable, *_BATCH_SIZES)), campaign.allowance())
        walks = Walks([parents[k] for k in search.rng.integers(len(parents), size=count)])
        batch = Batch(self.draws, move, walks, 1, campaign.seed(), most_ends=count, stays_near=True)
        search.launch(search.best.x, _wait, solver=batch, count=count)

    def _launch(self, x: Reals, fixes_integers: bool) -> None:
        """Launch, mostly with the integers fixed at their start, since a relaxed solve always leads to the same few."""
        search, problem = self.search, self.search.problem
        solver = search.chosen_solver or solver_to_refine(problem)
        if problem.disjunctions:
            solver = OnSides(solver).varied(search.rng, True, True)
        elif problem.has_integers and not fixes_integers:
            solver = RoundAndFix(solver)
        else:
            solver = Prepared(solver, GaussNewton(reach=0.9) if problem.n_constraints else None)
        bounds = search.bounds.fixing(problem.is_integer, search.rounded(x)) if fixes_integers else None
        search.launch(x, _wait, solver=solver, bounds=bounds)


def _wait(_outcome: object) -> None:
    """Having a listener makes a launch's answer come in after a fixed number of others, on any number of threads."""
