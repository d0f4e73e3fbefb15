"""A triangular system: its blocks in turn, with restarts, and a step back when one has no root."""

from collections.abc import Callable, Sequence

import numpy as np

from cc_core.evaluation.equations import Equations
from cc_core.solvers.block_newton import BlockSolver
from cc_core.support.types import Reals
from ccsolve.local.blocks.block import Block, Setting, Steps
from ccsolve.local.blocks.restarts import find_other_root, prefer_better_root, restart
from ccsolve.presolve.triangular import Blocks

Strategy = Callable[[Block], bool | None]  # whether it solved the block; None if it does not apply to it
_LARGE = 40  # rows; a smaller block is not worth tearing
_ATTEMPTS = 40  # at one block, before an earlier one is doubted
_STEPS_BACK = 10
_BLOCKS_DOUBTED = 12
_ATTEMPTS_AT_OTHER_ROOT = 4
_FIRST = Steps()
_GENTLE = Steps(reach=0.5, cap=0.3)
_CHECK = Steps(max_iterations=0)


class System:
    def __init__(self, setting: Setting, blocks: Blocks, x: Reals) -> None:
        problem = setting.problem
        assert problem.functions
        self.setting = setting
        self.blocks = blocks
        self.equations = Equations(
            problem.functions,
            blocks.rows,
            blocks.variables,
            blocks.starts,
            problem.row_bounds.lower,
            x,
            setting.threads,
        )
        self.solver = BlockSolver(self.equations, 0.5 * setting.tolerance, setting.clock)
        self._made: dict[int, Block] = {}
        self._last_roots: dict[bytes, Reals] = {}
        setting.charge(10 * problem.functions.n_nodes)

    def block(self, k: int) -> Block:
        if k not in self._made:
            earlier = self.blocks.variables[: self.blocks.starts[k]]
            self._made[k] = Block(self.setting, self.equations, self.solver, k, self.blocks.part(k), earlier)
        return self._made[k]

    def solve(self, strategies: Sequence[Strategy], chooses_roots: bool) -> None:
        """`strategies` are for large blocks. It ends at the first block that fails for good."""
        k = n_steps_back = 0
        while (k := self._solve_single_rows(k)) < len(self.blocks):
            block = self.block(k)
            if block.size > 1 and self._solve_block(block, strategies, _ATTEMPTS, chooses_roots):
                k += 1
            elif n_steps_back < _STEPS_BACK and (changed := self._step_back(k)) is not None:
                k = changed + 1
                n_steps_back = n_steps_back + 1
                self._last_roots.clear()
            else:
                return

    def sweep(self, n_attempts: int, is_strict: bool = False) -> int:
        """Solve every block once, whatever happens to the others. Returns how many failed."""
        k = n_failed = 0
        while (k := self._solve_single_rows(k)) < len(self.blocks) and self.setting.clock.remaining():
            block = self.block(k)
            block.is_strict = is_strict
            n_failed += block.size == 1 or not self._solve_block(block, (), n_attempts, chooses_root=False)
            k += 1
        return n_failed

    def _solve_single_rows(self, k: int) -> int:
        work = self.equations.work
        k = self.solver.solve_single_rows(k, *self.setting.bounds)
        self.setting.charge(self.equations.work - work)
        return k

    def _solve_block(self, block: Block, strategies: Sequence[Strategy], n_attempts: int, chooses_root: bool) -> bool:
        """Solve one block. If that fails, it is left at its start."""
        start = block.values
        if block.newton(start, _CHECK):
            return True
        if not block.is_nonlinear.any():
            return block.newton(block.inside(start), Steps(reach=1.0, max_iterations=3))
        # Blocks with the same defaults repeat one thing along time or space, so each starts where the last ended.
        order = np.argsort(block.part.variables)
        likeness = block.defaults[order].tobytes() + np.sort(block.degrees).tobytes()
        twin = self._last_roots.get(likeness) if (start == block.defaults).all() else None
        if twin is None:
            is_direct = block.newton(block.inside(start), _FIRST)
        else:
            twin = block.bounds.clip(twin[np.argsort(order)])
            is_direct = any(block.newton(twin, steps, bounds=block.keeping_signs(twin)) for steps in (_FIRST, _GENTLE))
        is_solved = is_direct or (
            twin is not None and any(block.newton(x, _FIRST) for x in (twin, block.inside(start)))
        )
        if not (is_solved or self._persist(block, strategies, n_attempts)):
            block.linearise(start)
            return False
        if chooses_root and (twin is None or not is_direct):
            prefer_better_root(block, was_hard=not is_direct)
        self._last_roots[likeness] = block.values[order]
        return True

    def _persist(self, block: Block, strategies: Sequence[Strategy], n_attempts: int) -> bool:
        """Share the effort equally among the strategies, until one solves the block."""
        setting = self.setting
        spent: dict[Strategy, float] = dict.fromkeys([*(strategies if block.size >= _LARGE else ()), restart], 0.0)
        while n_attempts and setting.has_effort_left():
            strategy = min(spent, key=spent.__getitem__)
            before = setting.spent
            n_attempts -= strategy is restart
            if is_solved := strategy(block):
                return True
            spent[strategy] += np.inf if is_solved is None else setting.spent - before
        return False

    def _step_back(self, failed: int) -> int | None:
        """Move a block that the failed one depends on to another root, and return its number."""
        if not self.setting.has_effort_left():
            return None
        problem, blocks = self.setting.problem, self.blocks
        upstream = blocks.upstream(problem, failed)[::-1]
        upstream = upstream[np.maximum.reduceat(problem.degrees[blocks.rows], blocks.starts[:-1])[upstream] > 1]
        nonlinear = [k for k in upstream[: 10 * _BLOCKS_DOUBTED].tolist() if self.block(k).is_nonlinear.any()]
        for k in self.setting.rng.permutation(nonlinear[:_BLOCKS_DOUBTED]):
            if find_other_root(self.block(int(k)), _ATTEMPTS_AT_OTHER_ROOT):
                return int(k)
        return None
