"""Smooth models that stand in for one with complementary pairs, by the products of their two slacks.

The products are either penalised (Leyffer, Lopez-Calva and Nocedal, 2006) or bounded by a small number (Scholtes,
2001). Weights and bounds are fixed variables, so one compiled model serves every stage of every launch.
"""

from dataclasses import replace

import numpy as np

from cc_core.expression.extend import add_product, add_sum
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.local.protocol import Task
from ccsolve.presolve.extension import Extension
from ccsolve.presolve.lifted import Lifted
from ccsolve.presolve.scales import Scales, scaling_of


class Smoothed:
    """Its variables are the lifted model's, a weight for each product, and a ceiling for each one that has a row.

    The product of a two-sided pair may be negative, so it has a row even if it is penalised: the ceiling then is.
    """

    def __init__(self, lifted: Lifted, is_penalised: bool, with_objective: bool) -> None:
        rules, model = lifted.disjunctions, lifted.problem
        first = np.flatnonzero(rules.has_rival)
        self.owners = rules.owners[first]
        self.is_penalised = is_penalised
        self.has_row = (rules.n_sides[self.owners] > 2) | (not is_penalised)
        count = len(first)
        n_rows = int(self.has_row.sum())
        typical = scaling_of(model).typical
        self.sizes = typical.variables[rules.values[first]] * typical.variables[rules.values[first + 1]]
        self.with_objective = with_objective and model.has_objective
        price = model.sense * (typical.objective if self.with_objective else 1.0)

        extension = Extension(model, count + n_rows)
        graph = extension.graph
        weights = extension.extra[:count]
        ceilings = extension.extra[count:]
        if not self.with_objective:
            extension.drop_objective()
        roots = list[int]()
        penalties = list[int]()
        for k, weight, has_row in zip(first.tolist(), weights.tolist(), self.has_row):
            factors = rules.values[k], rules.levels[k], rules.values[k + 1], rules.levels[k + 1]
            product = add_product(graph, rules.signs[k] * rules.signs[k + 1], *factors)
            weighted = add_product(graph, 1.0 if has_row else price, weight, 0, product, 0)
            (roots if has_row else penalties).append(weighted)
        extension.objective = add_sum(graph, [extension.objective, *penalties])
        extension.add_terms(extension.add_rows(Bounds(np.full(n_rows, -np.inf), np.zeros(n_rows)), roots), ceilings, -1)
        if is_penalised:
            extension.add_terms(np.full(n_rows, -1), ceilings, price)
        lower, upper = model.bounds
        extra = np.zeros(count + n_rows)
        self.problem = extension.compile(Bounds(np.r_[lower, extra], np.r_[upper, extra + np.inf]))

    def task(self, task: Task, firmness: Reals) -> Task:
        """Convert a task for the lifted model.

        A pair's firmness is its penalty, or one over its bound, in typical sizes.
        """
        assert task.scales
        firmness = firmness[self.owners]
        weights = (firmness if self.is_penalised else 1.0) / self.sizes
        ceilings = 1 / firmness[self.has_row]
        least, most = (0 * ceilings, ceilings + np.inf) if self.is_penalised else (ceilings, ceilings)
        objective = task.scales.objective if self.with_objective else 1.0
        ones = np.ones(len(ceilings))
        return replace(
            task,
            x0=np.concatenate([task.x0, weights, ceilings]),
            bounds=Bounds(
                np.concatenate([task.bounds.lower, weights, least]), np.concatenate([task.bounds.upper, weights, most])
            ),
            until_feasible=not (self.with_objective or (self.is_penalised and len(weights))),
            scales=Scales(
                np.concatenate([task.scales.variables, np.ones(len(weights)), ones]),
                np.concatenate([task.scales.rows, ones]),
                objective,
            ),
        )
