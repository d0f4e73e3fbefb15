"""A diagnosis by the model's own names: the content of the JSON form, which docs/explain-infeasibility.md describes."""

import math
from typing import Any

import numpy as np

from cc_core.support.types import Indices
from ccsolve.diagnosis.diagnose import Diagnosis
from ccsolve.diagnosis.repair import Repair, changed_conditions, relative_change
from ccsolve.diagnosis.structure import Imbalance
from ccsolve.presolve.triangular import Part

Facts = dict[str, Any]


class _Namer:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        self.problem = diagnosis.problem
        self.subproblems = diagnosis.subproblems
        self.names = self.problem.variable_names + self.problem.constraint_names
        self.n = self.problem.n_variables
        self.limits = self.subproblems.limits

    def named(self, k: int) -> Facts:
        kind = "variable" if k < self.n else "disjunction" if self.subproblems.is_disjunction[k] else "row"
        return {"kind": kind, "name": self.names[k]}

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
        # A suspect whose change is known to mend the model goes first.
        suspects = dict.fromkeys(found.suspects.tolist())
        changed = [changed_conditions(self.limits, repair.limits) for repair in self.diagnosis.repairs]
        mending = [k for conditions in changed for k in conditions if k in suspects]
        ranked = [self.named(k) for k in dict.fromkeys(mending) | suspects]
        return {"excess": found.excess, **self.part(found.part), "suspects": ranked}

    def failed_block(self) -> Facts | None:
        """Return the last block that the conflict reaches, unless that depends on the matching."""
        conflict = self.diagnosis.conflict
        stages = self.diagnosis.stages
        over = self.diagnosis.overdetermined
        if conflict is None:
            return None
        stage = stages.latest(conflict.members)
        if (block := stages.block(stage)) is None or (over and block.rows[0] in over.part.rows):
            return None
        return {"number": stage + 1, "blocks": stages.last, **self.part(block)}

    def undefined(self) -> list[str]:
        """Return the conflict's rows that have no value where the solvers ended."""
        if (conflict := self.diagnosis.conflict) is None:
            return []
        return [
            self.names[k] for k in np.flatnonzero(conflict.members & ~np.isfinite(self.subproblems.values(conflict.x)))
        ]

    def conflict(self) -> Facts | None:
        conflict = self.diagnosis.conflict
        k = self.diagnosis.empty_bounds
        problem = self.problem
        if k is not None:
            lower, upper = (float(np.r_[a, b][k]) for a, b in zip(problem.given_bounds, problem.given_row_bounds))
            return {"proven": True, "minimal": True, "members": [self.named(k) | {"lower": lower, "upper": upper}]}
        if conflict is None or not (conflict.is_proven or conflict.is_settled or conflict.weights.any()):
            return None
        members = []  # by sensitivity, and in the model's order among the like
        order = np.flatnonzero(conflict.members)
        for k in order[np.argsort(-np.rint(np.log2(conflict.weights[order])), kind="stable")].tolist():
            member = self.condition(k)
            value = conflict.witnessed.get(k, math.nan)
            if member["lower"] < member["upper"]:  # only one side takes part
                member |= {"upper": math.inf} if value < member["lower"] else {}
                member |= {"lower": -math.inf} if value > member["upper"] else {}
            members.append(member)
        return {"proven": conflict.is_proven, "minimal": conflict.is_minimal, "members": members}

    def repair(self, repair: Repair) -> Facts:
        changes = []
        for k in changed_conditions(self.limits, repair.limits):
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
    return "infeasible" if diagnosis.is_proven else "unsolved"


def facts_of(diagnosis: Diagnosis) -> Facts:
    namer = _Namer(diagnosis)
    problem = diagnosis.problem
    sizes = diagnosis.sizes
    violation = problem.max_violation(diagnosis.x)
    return {
        "status": _status(diagnosis, violation),
        "complete": not diagnosis.subproblems.ran_out,
        "tolerance": diagnosis.subproblems.tolerance,
        "degrees_of_freedom": len(diagnosis.matching.spare_variables),
        "overdetermined": namer.imbalance(diagnosis.overdetermined),
        "underdetermined": namer.imbalance(diagnosis.underdetermined),
        "failed_block": namer.failed_block(),
        "conflict": namer.conflict(),
        "undefined": namer.undefined(),
        "repairs": [namer.repair(repair) for repair in diagnosis.repairs],
        "badly_scaled": namer.sized(sizes.badly_scaled),
        "below_tolerance": namer.sized(sizes.below_tolerance),
        "rounding": namer.sized(sizes.rounding),
        "tolerance_needed": sizes.tolerance_needed,
        "max_violation": violation,
        "values": dict(zip(problem.variable_names, diagnosis.x.tolist())),
    }
