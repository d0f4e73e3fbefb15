"""A diagnosis by the model's own names: the content of the JSON form, which docs/explain.md describes."""

import math
from typing import Any

import numpy as np

from cc_core.support.types import Indices
from ccsolve.diagnosis.diagnose import Diagnosis
from ccsolve.diagnosis.repair import Repair, relative_change
from ccsolve.diagnosis.structure import Imbalance
from ccsolve.presolve.triangular import Part

Facts = dict[str, Any]


class _Namer:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis, self.problem, self.subproblems = diagnosis, diagnosis.problem, diagnosis.subproblems
        self.names, self.n = self.problem.variable_names + self.problem.constraint_names, self.problem.n_variables
        self.limits = self.subproblems.limits

    def named(self, k: int) -> Facts:
        return {"kind": "variable" if k < self.n else "row", "name": self.names[k]}

    def condition(self, k: int) -> Facts:
        return self.named(k) | {"lower": float(self.limits.lower[k]), "upper": float(self.limits.upper[k])}

    def part(self, part: Part) -> Facts:
        return {
            "rows": [self.names[self.n + i] for i in part.rows],
            "variables": [self.names[j] for j in part.variables],
        }

    def imbalance(self, found: Imbalance | None) -> Facts | None:
        if found is None:
            return None
        return {"excess": found.excess, **self.part(found.part), "suspects": [self.named(k) for k in found.suspects]}

    def failed_block(self) -> Facts | None:
        failure = self.diagnosis.failure
        if failure is None or failure.block is None:
            return None
        undefined = np.isnan(self.subproblems.values(failure.x)[self.n + failure.block.rows])
        return {
            "number": failure.number + 1,
            "blocks": failure.n_blocks,
            **self.part(failure.block),
            "undefined": [self.names[self.n + i] for i in failure.block.rows[undefined]],
        }

    def conflict(self) -> Facts | None:
        conflict, k, problem = self.diagnosis.conflict, self.diagnosis.empty_bounds, self.problem
        if k is not None:
            lower, upper = (float(np.r_[a, b][k]) for a, b in zip(problem.given_bounds, problem.given_row_bounds))
            return {"proven": True, "minimal": True, "members": [self.named(k) | {"lower": lower, "upper": upper}]}
        if conflict is None or not (conflict.proven_by or conflict.is_settled or conflict.weights.any()):
            return None
        members = []
        order = np.flatnonzero(conflict.members)
        for k in order[np.argsort(-conflict.weights[order], kind="stable")].tolist():
            member, value = self.condition(k), conflict.witnessed.get(k, math.nan)
            if member["lower"] < member["upper"]:  # only one side takes part
                member |= {"upper": math.inf} if value < member["lower"] else {}
                member |= {"lower": -math.inf} if value > member["upper"] else {}
            members.append(member)
        return {"proven": bool(conflict.proven_by), "minimal": conflict.is_minimal, "members": members}

    def repair(self, repair: Repair) -> Facts:
        changes = []
        for k in np.flatnonzero(np.not_equal(self.limits, repair.limits).any(axis=0)).tolist():
            old, new = ([float(side[k]) for side in limits] for limits in (self.limits, repair.limits))
            sides = [(0, "value")] if old[0] == old[1] else [(0, "lower"), (1, "upper")]
            changes += [self.named(k) | {"side": s, "old": old[i], "new": new[i]} for i, s in sides if old[i] != new[i]]
        return {
            "changes": changes,
            "relative_change": relative_change(self.limits, repair.limits),
            "max_violation": float(repair.limits.violation(self.subproblems.values(repair.x)).max()),
        }

    def sized(self, conditions: Indices) -> list[Facts]:
        return [self.named(k) | {"size": float(self.diagnosis.sizes.of[k])} for k in conditions]


def _status(diagnosis: Diagnosis, violation: float) -> str:
    if diagnosis.is_solved:
        return "feasible" if violation <= diagnosis.subproblems.tolerance else "rounding"
    return "infeasible" if diagnosis.proven_by or (diagnosis.conflict and diagnosis.conflict.proven_by) else "unsolved"


def facts_of(diagnosis: Diagnosis) -> Facts:
    namer, problem, sizes = _Namer(diagnosis), diagnosis.problem, diagnosis.sizes
    violation = problem.max_violation(diagnosis.x)
    return {
        "status": _status(diagnosis, violation),
        "complete": diagnosis.is_complete,
        "tolerance": diagnosis.subproblems.tolerance,
        "degrees_of_freedom": len(diagnosis.matching.spare_variables),
        "overdetermined": namer.imbalance(diagnosis.overdetermined),
        "underdetermined": namer.imbalance(diagnosis.underdetermined),
        "failed_block": namer.failed_block(),
        "conflict": namer.conflict(),
        "repairs": [namer.repair(repair) for repair in diagnosis.repairs],
        "badly_scaled": namer.sized(sizes.badly_scaled),
        "below_tolerance": namer.sized(sizes.below_tolerance),
        "rounding": namer.sized(sizes.rounding),
        "tolerance_needed": sizes.tolerance_needed,
        "max_violation": violation,
        "values": dict(zip(problem.variable_names, diagnosis.x.tolist())),
    }
