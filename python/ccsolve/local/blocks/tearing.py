"""Two ways to break a large block into small ones, solve those, and put it together again.

Both do what a hand-written initialisation does, with the tears found from the rows' form and the starts.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from cc_core.support.types import Flags, Ints, Reals
from ccsolve.local.blocks.block import Block, Steps
from ccsolve.local.blocks.restarts import borrowed_start, restart
from ccsolve.local.blocks.system import System
from ccsolve.presolve.triangular import triangular_order

_LARGEST_PIECE = 0.6  # of the block; tears that leave more have missed its structure
_DISCOUNTS = 1.5, 3.5, 6.5  # on a candidate tear in the matching; a small one lets the other rows overrule it
_DRAWS = 6  # of tears, before the block is taken to have none of that sort
_FIRST_WEIGHT = 1e-8
_LEAST_GROWTH = 1.001
_HOMOTOPY_STEPS = 150
_CORRECTOR = Steps(is_anchored=True, accuracy=1e-4, max_iterations=8)
_DAMPING = 0.8  # of direct substitution, which otherwise oscillates between neighbouring units
_NEWTON_AFTER_SWEEPS = 3, 6, 12  # success is mostly early, so new tears and starts are worth more than further sweeps
_CLOSING = Steps(reach=0.9, shift=4.0, decay=0.75)  # with a faster transient, a column's flows overshoot below zero
_TRICKLE = 1e-3  # of a variable's size
_WIDEST_FRACTION = 2  # a variable with so narrow a range may be one of several that sum to one


class _Torn:
    """The block without those of the `candidates` that can define their variable, nor those variables."""

    def __init__(self, block: Block, candidates: Flags, discount: float) -> None:
        self.block = block
        entries = block.causal_entries(np.where(candidates, discount, 0.0))
        self.is_torn = candidates[entries]
        matched = block.columns[entries]
        self.entries: Ints = np.where(self.is_torn, entries, -1).astype(np.int32)  # for each row
        self.variables = matched[self.is_torn]
        row_of = np.full(block.size, -1, np.int32)
        row_of[matched[~self.is_torn]] = np.flatnonzero(~self.is_torn)
        self.pieces = triangular_order(block.rows, block.columns, row_of, block.size)

    @cached_property
    def system(self) -> System:
        part, pieces = self.block.part, self.pieces
        rows = part.rows[pieces.rows].astype(np.int32)
        variables = part.variables[pieces.variables].astype(np.int32)
        return System(self.block.setting, replace(pieces, rows=rows, variables=variables), self.block.equations.x)

    def sweep(self, x: Reals, n_attempts: int, is_strict: bool = False) -> tuple[Reals, int]:
        """Solve the pieces with the torn variables at x. Return the block's values, and how many pieces failed."""
        whole = self.system.equations.x
        whole[self.block.part.variables] = x
        self.system.equations.reset(whole)
        n_failed = self.system.sweep(n_attempts, is_strict)
        return self.system.equations.x[self.block.part.variables], n_failed


def _tear(block: Block, draw_candidates: Callable[[Block], Flags], discount: float) -> _Torn | None:
    for _ in range(_DRAWS):
        if (candidates := draw_candidates(block)).any():
            torn = _Torn(block, candidates, discount)
            if np.diff(torn.pieces.starts).max(initial=0) <= _LARGEST_PIECE * block.size:
                return torn
    return None


def _source_entries(block: Block) -> Flags:
    """Mark where a rate of reaction or transfer is defined: a variable with no start that appears only linearly."""
    is_linear_row = block.count_by_row(block.degrees > 0) == 0
    is_linear = ~block.is_nonlinear
    is_alias = is_linear_row & (np.diff(block.indptr) == 2) & (block.linearise(np.zeros(block.size))[0] == 0)
    is_source = is_linear & (block.defaults == 0)
    for _ in range(2):  # a multiple of a source is one too, whatever its start
        has_source = block.count_by_row(is_source[block.columns]) > 0
        is_source = is_source | (is_linear & (block.count_by_column((is_alias & has_source)[block.rows]) > 0))
    is_law = ((block.count_by_row(is_source[block.columns]) == 1) | ~is_linear_row) & (
        block.count_by_row(block.is_nonlinear[block.columns]) > 0
    )
    entries = is_source[block.columns] & is_law[block.rows]
    # In more rows than its law and one balance, it is an unknown in its own right, like an extent of equilibrium.
    rng = block.setting.rng
    entries &= (block.count_by_column(entries) <= rng.integers(1, 3))[block.columns]
    # A holdup looks like a source, so some forms of row are left out at random.
    forms = np.bincount(block.rows, 1 + 7 * block.degrees).astype(int)
    return entries & (rng.random(forms.max() + 1) > rng.choice([0, 0, 0, 0.3]))[forms[block.rows]]


def _follow_homotopy(block: Block, x: Reals, entries: Ints) -> bool:
    """Make those rows `variable = weight * law`, and raise the weight to 1 as fast as Newton's method allows."""
    weight = _FIRST_WEIGHT
    reached = 0.0
    growth = 10.0
    for _ in range(_HOMOTOPY_STEPS):
        steps = replace(_CORRECTOR, shift=1 / weight - 1)
        if block.newton(x, steps if reached else replace(steps, max_iterations=40), entries):
            x = block.values
            reached = weight
            iterations = block.solver.iterations
            growth **= 2 if iterations < 3 else 1.3 if iterations < 5 else 1
        elif not reached or (growth := (weight / reached) ** 0.4) < _LEAST_GROWTH:
            return False
        if reached == 1 or not block.setting.clock.remaining():
            break
        weight = min(1.0, reached * growth)
    return block.newton(x, Steps(max_iterations=30))


def switch_on_sources(block: Block) -> bool | None:
    """Follow a homotopy from no reaction and no transfer, where each stream keeps its inlet's state."""
    if not (torn := _tear(block, _source_entries, _DISCOUNTS[-1])):
        return None
    x = block.inside(block.defaults)
    x[torn.variables] = 0
    x = torn.sweep(block.bounds.clip(x), 30)[0]
    return _follow_homotopy(block, x, torn.entries) or restart(block, is_cautious=True, start=x)


def _stream_entries(block: Block) -> Flags:
    """Mark where an inlet is set equal to an outlet, or to an expression."""
    rng, jacobian = block.setting.rng, block.first_jacobian
    sign = -1 if rng.random() < 0.85 else 1  # of the inlet; Pyomo's arcs read `outlet - inlet = 0`
    is_link = (np.diff(block.indptr) == 2) & (block.count_by_row(jacobian == -sign) == 1)
    if rng.random() < 0.5:
        is_link |= block.count_by_row(block.degrees > 0) > 0
    is_state = (block.defaults != 0) | block.is_nonlinear  # and not a source
    return (block.degrees == 0) & (jacobian == sign) & is_state[block.columns] & is_link[block.rows]


def _filled_from_feed(block: Block, inlets: Ints, values: Reals) -> Reals:
    """Give each inlet the largest value of its kind, so that the feed's flow and heat reach every unit at once."""
    kinds, (lower, upper) = block.setting.kinds[block.part.variables[inlets]], block.bounds.take(inlets.astype(np.intp))
    largest = np.full(kinds.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, kinds, values)
    return np.where(upper - lower > _WIDEST_FRACTION, largest[kinds], values)


def converge_streams(block: Block) -> bool | None:
    """Run the sequential-modular method: solve each unit for its present inlets, pass the outlets on, and repeat."""
    if not (torn := _tear(block, _stream_entries, block.setting.rng.choice(_DISCOUNTS))):
        return None
    rng = block.setting.rng
    signs = block.first_jacobian[torn.entries[torn.is_torn]]
    x = block.inside(borrowed_start(block) if rng.random() < 0.7 else block.defaults)
    is_dry = block.is_nonlinear & (x == 0)  # a stream with no flow has no composition
    x = block.bounds.clip(np.where(is_dry, _TRICKLE * np.minimum(block.setting.units[block.part.variables], 1), x))
    fills = rng.random() < 0.7
    is_strict = rng.random() < 0.6  # and otherwise a stream may lack a component
    for n_sweeps in range(1, max(_NEWTON_AFTER_SWEEPS) + 1):
        x, n_failed = torn.sweep(x, 5, is_strict)
        if n_sweeps in _NEWTON_AFTER_SWEEPS:
            if n_failed > 0.1 * len(torn.variables) or not block.setting.clock.remaining():
                return False
            if block.newton(x, _CLOSING, torn.entries, block.keeping_signs(x) if is_strict else None):
                return True
        gaps = signs * np.nan_to_num(block.linearise(x)[0][torn.is_torn])
        if fills and n_sweeps == 1:
            x[torn.variables] = _filled_from_feed(block, torn.variables, x[torn.variables] - gaps)
        else:
            x[torn.variables] -= _DAMPING * gaps
        x = block.bounds.clip(x)
    return False
