"""`find_all` and `sample`."""

import dataclasses
import functools
import numbers
import sys
import warnings
from typing import Any, Unpack

from cc_core.support.types import Reals
from ccsolve.api.solve import Keywords, Request, Start, checked_box
from ccsolve.methods.enumeration import sample as sampling
from ccsolve.model.sources.load import load_problem
from ccsolve.results.result import Result
from ccsolve.search.state import Search


def find_all(
    model: Any,
    x0: Start = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Seek every solution of a model with no objective, or every local optimum, and list them in `Result.optima`.

    The search ends when the list has long stopped growing, or at a limit. `Result.n_unseen` estimates how many
    are missing; nothing proves that none is. The arguments are those of `solve`; see docs/find-every-solution.md.
    """
    request = Request("find_all", {"time_limit": time_limit, "seed": seed, "threads": threads, **keywords})
    return request.run(request.search(model, x0))


def sample(
    model: Any,
    count: int,
    x0: Start = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    **keywords: Unpack[Keywords],
) -> Reals:
    """Return `count` distinct feasible points, a row each, spread over all the regions that were found.

    The points are neither independent nor exactly uniform, and the objective plays no part. They lie within
    `box`, if one is given. If a limit, the callback or Ctrl-C ends the search early, there are fewer rows and a
    warning. If it finds no point, or ends by itself with too few, it raises a RuntimeError whose `result` has what
    it found. The other arguments are those of `solve`; see docs/sample-feasible-points.md.
    """
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
        raise ValueError(f"count must be a whole number of at least 1, not {count!r}")
    for name in "target", "max_optima", "local_solver":
        if keywords.get(name) is not None:
            raise TypeError(f"{name} has no meaning for sample")
    method = functools.partial(sampling.sample, count=count), sampling.SampleOptions
    settings = {"time_limit": time_limit, "seed": seed, "threads": threads, "max_optima": sys.maxsize}
    request = Request("sample", {**keywords, **settings}, method)
    problem = load_problem(model)
    if (box := keywords.get("box")) is not None:
        problem = dataclasses.replace(problem, given_bounds=checked_box(problem, box))
    pools: list[sampling.Pool] = []  # a second one is made if a traced function must be called after all

    def make_pool(search: Search) -> sampling.Pool:
        pools.append(sampling.Pool(search))
        return pools[-1]

    result = request.run(request.search(problem, x0, make_store=make_pool))
    pool = pools[-1]
    if result.feasible and not len(pool):
        pool.add_points(result.x[None])
    points = pool.thinned(count) * pool.units
    if len(points) < count:
        shortfall = f"Only {len(points)} of {count} distinct feasible points were found (status: {result.status})."
        if result.status == "finished" or not len(points):
            error = RuntimeError(shortfall if len(points) else result.message)
            vars(error)["result"] = result
            raise error
        warnings.warn(shortfall, RuntimeWarning, stacklevel=2)
    return points
