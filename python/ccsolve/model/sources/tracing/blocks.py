"""From the blocks of a model of Python functions to a compiled problem, which those functions still judge."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.builder import Builder
from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints, Reals
from ccsolve.model.problem import INFINITE, Problem, row_numbers
from ccsolve.model.sources.built import built_problem
from ccsolve.model.sources.callables import FunctionBlock, Pattern
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.trace import Tracer, agree

_RADII = np.geomspace(0.3, 10, 32)[:, None]  # relative, of the points from which those for checking a trace are picked


def check_points(bounds: Bounds, start: Reals | None) -> Reals:
    """Return the start, a point near it, and points across the bounds, or ever further out where there are none."""
    lower, upper = bounds.lower, np.maximum(*bounds)
    is_boxed = upper - lower < INFINITE
    centre = (
        np.where(is_boxed, lower / 2 + upper / 2, 0.0) if start is None else np.nan_to_num(start, posinf=0, neginf=0)
    )
    centre = np.clip(centre, lower, upper)
    radii = _RADII * (1 + abs(centre))
    radii[2:, is_boxed] = np.inf
    low, high = np.maximum(centre - radii, lower), np.minimum(centre + radii, upper)
    points = low + (high - low) * np.random.default_rng(0).random(radii.shape)
    points[0] = centre
    return points


@dataclass(eq=False)
class Origin:
    """The functions from which a problem was traced. They stay behind when the problem is pickled."""

    blocks: Sequence[FunctionBlock]  # of the rows, and last of the objective
    builder: Builder
    nodes: list[Ints | None]  # of each block; None if it is called instead
    notes: list[str]  # why it is
    called: Callable[[], Problem]  # makes the problem that calls them all
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def confirmed_values(self, x: Reals) -> list[Reals | None]:
        """Return each traced block's values by its own function. Raises `TraceDiffersError` if its trace has others."""
        x = x[: len(self.blocks[-1].bounds.lower)]  # `smoothed` adds variables
        found = [None if nodes is None else block.values(x) for block, nodes in zip(self.blocks, self.nodes)]
        with self.lock:
            self.builder.set_values(self.builder.variable_nodes[: len(x)], x)
            for block, nodes, values in zip(self.blocks, self.nodes, found):
                if nodes is not None and values is not None and not agree(self.builder, nodes, values).all():
                    raise TraceDiffersError(block.what, x)
        return found


class TraceDiffersError(Exception):
    """Its arguments are the name of a function, and a point at which that disagrees with its trace."""


def _linear_nodes(tracer: Tracer, block: FunctionBlock) -> Ints:
    coefficients = tracer.builder.constants(block.derivatives(tracer.points[0]))
    return tracer.builder.sums_of_products(block.pattern.indptr, coefficients, tracer.variables[block.pattern.columns])


def _compiled_block(tracer: Tracer, block: FunctionBlock, nodes: Ints, is_objective: bool) -> FunctionBlock:
    """Return a block with exact derivatives, for a model in which some other function must be called."""
    roots = nodes if is_objective else np.append(nodes, tracer.builder.constant(0))
    functions = tracer.builder.functions(roots, tracer.variables)
    evaluator = TapeEvaluator(functions)
    if is_objective:
        return replace(block, function=functions.evaluate, derivative=evaluator.gradient)
    indptr = evaluator.indptr[:-1]
    pattern = Pattern(row_numbers(indptr), evaluator.indices[: indptr[-1]], block.pattern.shape, block.pattern.what)
    return replace(
        block,
        function=lambda x: functions.evaluate(x)[:-1],
        derivative=lambda x: pattern.from_listed(evaluator.jacobian(x)),
        pattern=pattern,
    )


def traced_problem(
    blocks: Sequence[FunctionBlock],
    sources: Sequence[Any],
    assembled: Callable[[Sequence[FunctionBlock]], Problem],
    row_bounds: Bounds,
    seconds: float,
    **details: Any,
) -> Problem:
    """Trace the blocks, of which the objective's is the last. `assembled` makes a problem that calls some blocks.

    `sources` has the `UserFunction` of each block that is not linear. Tracing may take `seconds`,
    and `details` are further fields of the problem.
    """
    bounds = blocks[-1].bounds
    with np.errstate(all="ignore"):
        tracer = Tracer(check_points(bounds, details["start"]), seconds)
    found: list[Any] = []
    notes = []
    for block, source in zip(blocks, sources):
        try:
            nodes = _linear_nodes(tracer, block) if block.linear else tracer.trace(source.function, source.args)
            if len(nodes) != block.size:
                raise UntraceableError("it returns another number of values")
            block.n_calls += 0 if block.linear else tracer.n_calls
            found.append(nodes)
        except (UntraceableError, MemoryError, TimeoutError) as error:
            notes.append(f"ccsolve could not compile {block.what}, and calls it instead: {error}.")
            found.append(None)
        if block.derivative and found[-1] is not None:
            with np.errstate(all="ignore"):
                block.derivatives(tracer.points[0])  # it is not needed, but a wrong shape is worth an error
    tracer.builder.max_nodes = tracer.builder.deadline = np.inf
    origin = Origin(blocks, tracer.builder, found, notes[:3], lambda: assembled(blocks))
    if not notes:
        return built_problem(tracer.builder, np.concatenate(found), bounds, row_bounds, origin=origin, **details)
    mixed = [
        block if nodes is None or block.linear else _compiled_block(tracer, block, nodes, block is blocks[-1])
        for block, nodes in zip(blocks, found)
    ]
    return replace(assembled(mixed), origin=origin)
