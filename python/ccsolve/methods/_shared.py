"""Steps that several methods take in the same way."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from cc_core._clock import Clock
from cc_core._run import RULES
from cc_core._types import Reals
from ccsolve.model.model import Model
from ccsolve.run.dispatch import Kind
from ccsolve.run.options import option
from ccsolve.run.search import Search
from ccsolve.starts.consensus import ConsensusResult, consensus

_BATCH = 16  # starts in one job for an executor; a multiple of every pack width


def rule_option(default: str) -> Any:
    return option(default, "the consensus rule", choices=RULES)


@dataclass(frozen=True)
class _ConsensusJob:
    starts: Reals
    settings: dict[str, Any]

    def __call__(self, model: Model, clock: Clock, threads: int = 1) -> ConsensusResult:
        return consensus(model, self.starts, threads=threads, _clock=clock, **self.settings)


def concentrate(search: Search, starts: Reals, **settings: Any) -> ConsensusResult:
    """Consensus from each row of `starts`: here on OpenMP threads, or in batches on the executor."""
    with search.phase("consensus"):
        if not search.dispatcher.executor or len(starts) < 2 * _BATCH:
            return _ConsensusJob(starts, settings)(search.model, search.clock, search.threads())
        jobs = [_ConsensusJob(batch, settings) for batch in np.split(starts, range(_BATCH, len(starts) - 2, _BATCH))]
        runs = [run or job(search.model, search.clock) for job, run in zip(jobs, search.map([*jobs], Kind.CORE))]
        fields = ([getattr(run, field.name) for run in runs] for field in dataclasses.fields(ConsensusResult))
        return ConsensusResult(*(None if parts[0] is None else np.concatenate(parts) for parts in fields))
