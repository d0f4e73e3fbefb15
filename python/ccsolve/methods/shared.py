"""Steps that several methods take in the same way."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from cc_core.consensus.workspace import RULES
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.parallel.dispatch import JobKind
from ccsolve.search.state import Search
from ccsolve.starts.consensus import ConsensusResult, run_from
from ccsolve.support.options import option

_BATCH = 16  # starts in one job for an executor; a multiple of every pack width


def rule_option(default: str) -> Any:
    return option(default, "the consensus rule", choices=RULES)


def augment_option() -> Any:
    return option(0, "the second consensus step of each cycle of this many is a secant step; 0 for none", high=2e9)


def rows_option() -> Any:
    return option("all", "the rows that take part in consensus", choices=("all", "nonlinear"))


@dataclass(frozen=True)
class _ConsensusJob:
    starts: Reals
    settings: dict[str, Any]

    def __call__(self, problem: Problem, clock: Clock, threads: int = 1) -> ConsensusResult:
        return run_from(problem, self.starts, clock, threads, **self.settings)


def concentrate(search: Search, starts: Reals, **settings: Any) -> ConsensusResult:
    """Run consensus from each row of `starts`: here on OpenMP threads, or in batches on the executor."""
    with search.budget.phase("consensus"):
        if not search.executor or len(starts) < 2 * _BATCH:
            return _ConsensusJob(starts, settings)(search.problem, search.clock, search.launcher.free_threads())
        jobs = [_ConsensusJob(batch, settings) for batch in np.split(starts, range(_BATCH, len(starts) - 2, _BATCH))]
        runs = [
            run or job(search.problem, search.clock)
            for job, run in zip(jobs, search.launcher.map([*jobs], JobKind.CORE))
        ]
        fields = ([getattr(run, field.name) for run in runs] for field in dataclasses.fields(ConsensusResult))
        return ConsensusResult(*(None if parts[0] is None else np.concatenate(parts) for parts in fields))
