"""Random restarts of a block, and the choice among its roots."""

import math

import numpy as np

from cc_core.solvers.poles import across_poles
from cc_core.solvers.substitution import substitute
from cc_core.support.types import Flags, Ints, Reals
from ccsolve.local.blocks.block import COLLAPSED, Block, Steps
from ccsolve.presolve.scales import scaling_of

_SMALL = 12  # rows. Starts drawn blindly find the root of a block this small
_ACCURATE, _NEAR_ZERO = 1e-5, 1e-2  # as in `certify/accuracy.py`, which will judge the point
_ATTEMPTS_AT_SUSPECTS, _MOST_ATTEMPTS = 12, 60  # at a better root
_SECOND_OPINION = 0.02  # the effort that is always worth spending on it
_TRANSIENT = Steps(reach=0.5, shift=1.0, decay=0.7, max_iterations=80)
_REPEATS = 4  # of the same root, after which it is taken to be the only likely one


def borrowed_start(block: Block) -> Reals:
    """Give each variable the value of a solved one of its kind, as a unit starts from its inlet's state."""
    setting = block.setting
    donors = setting.rng.permutation(block.earlier)
    values = np.full(len(setting.kinds), np.nan)
    values[setting.kinds[donors]] = block.equations.x[donors]
    values[setting.rng.random(len(values)) < 0.3] = np.nan  # some kinds mix quantities, or must sum to one
    x = values[setting.kinds[block.part.variables]]
    return np.where(np.isnan(x) | (block.defaults == 0), block.defaults, x)


def _scattered_start(block: Block) -> Reals:
    (lower, upper), rng = block.bounds, block.setting.rng
    sizes = np.where(block.defaults != 0, abs(block.defaults), block.setting.units[block.part.variables])
    decades = rng.choice([0.3, 1.0, 3.0])
    x = sizes * 10 ** rng.uniform(-decades, decades, block.size) * rng.choice([1, 1, 1, -1], block.size)
    x = np.where(x < lower, lower + abs(x), np.where(x > upper, upper - abs(x), x))
    is_anywhere = np.isfinite(upper - lower) & ((x < lower) | (x > upper) | (rng.random() < 0.5))
    return np.where(is_anywhere, block.bounds.uniform(rng), x)


def _random_start(block: Block) -> Reals:
    rng = block.setting.rng
    kind = rng.random()
    if kind < (0.7 if block.size <= _SMALL else 0.05):
        return block.inside(_scattered_start(block))
    x = block.inside(borrowed_start(block) if kind > 0.75 else block.defaults)
    if rng.random() < 0.7:
        x = across_poles(block.equations, block.index, x, *block.bounds)
    if rng.random() < 0.5:  # products of zeros make the Jacobian singular
        units = block.setting.units[block.part.variables]
        x = block.bounds.clip(np.where(x == 0, 1e-3 * units * (1 + rng.random(block.size)), x))
    if rng.random() < 0.5:  # tear first the variables that have a start, and that many rows use nonlinearly
        merit = block.n_nonlinear_uses + rng.random(block.size) + block.size * (block.defaults != 0)
        x = substitute(block.equations, block.index, x, *block.bounds, np.argsort(-merit).astype(np.int32))
    return x


def _holdups(block: Block) -> Ints:
    """Choose the entries that a pseudo-transient delays. Variables that appear only linearly follow at once."""
    entries = block.causal_entries()
    return np.where(block.is_nonlinear[block.columns[entries]], entries, np.int32(-1))


def start_up(block: Block) -> bool | None:
    """Follow the pseudo-transient from the defaults, as a plant starts up. It has no chance in it, so is tried once."""
    x = across_poles(block.equations, block.index, block.inside(block.defaults), *block.bounds)
    return block.newton(x, _TRANSIENT, _holdups(block), block.keeping_signs(x)) or None


def restart(block: Block, is_cautious: bool = False, start: Reals | None = None) -> bool:
    """Newton's method or pseudo-transient continuation (Kelley and Keyes, 1998), with its settings drawn at random.

    A cautious one keeps signs and follows the pseudo-transient, which leads away from an unstable root. So that
    small blocks stay cheap, they follow it only from a given `start`.
    """
    rng = block.setting.rng
    x = _random_start(block) if start is None else block.inside(start)

    def pick(*options: float) -> float:
        return options[rng.integers(len(options))]

    bounds = block.keeping_signs(x, rng.random() < 0.5) if is_cautious or rng.random() < 0.6 else block.bounds
    shift = 0.0
    shifted = None
    if start is not None or (block.size > _SMALL and (is_cautious or rng.random() < 0.6)):
        shift = pick(0.1, 1, 10)
        shifted = _holdups(block) if rng.random() < 0.7 else block.causal_entries()
    steps = Steps(
        reach=pick(0.5, 0.5, 0.5, 0.9, 0.99),
        ratio=pick(5, 30, math.inf),
        cap=pick(0.3, 0.3, 2, math.inf),
        shift=shift,
        decay=pick(0.5, 0.7, 0.85, 0.85),
        max_iterations=110 if shift else 70,
    )
    return block.newton(x, steps, shifted, bounds)


def _collapsed(block: Block, x: Reals) -> Flags:
    (lower, upper), start = block.bounds, block.inside(block.defaults)
    return (x - lower < COLLAPSED * (start - lower)) | (upper - x < COLLAPSED * (upper - start))


def _only_seems_solved(block: Block, x: Reals) -> bool:
    """Say whether rows meet the tolerance only because their terms are tiny, as when the root lies beyond a bound."""
    residuals, magnitudes, _ = block.equations.linearisation(block.index, x)
    excess = abs(residuals) / _ACCURATE - magnitudes
    typical = scaling_of(block.setting.problem).typical.rows[block.part.rows] if (excess > 0).any() else 0.0
    return bool((excess > _NEAR_ZERO * typical).any())


def _doubt(block: Block, x: Reals) -> tuple[int, float]:
    """Count the variables that collapsed onto a bound or vanished, and measure the guesses' error."""
    is_guess = block.looks_positive if block.looks_positive.any() else block.defaults > 0
    decades = abs(np.log10(np.maximum(abs(x[is_guess] / block.defaults[is_guess]), COLLAPSED))).sum()
    is_suspect = (_collapsed(block, x) & block.is_nonlinear) | block.has_vanished(x) | _only_seems_solved(block, x)
    return int(is_suspect.sum()), round(float(decades), 2)


def _away_from_collapse(block: Block, root: Reals) -> Reals | None:
    """Return the defaults with the collapsed variables far from their bounds, or Newton's method would go back."""
    start = block.inside(block.defaults)
    is_collapsed = _collapsed(block, root)
    far = root + (start - root) * 10 ** block.setting.rng.uniform(2, 4)
    return np.where(is_collapsed, far, start) if is_collapsed.any() else None


def prefer_better_root(block: Block, was_hard: bool) -> None:
    """Leave a root that has suspects, or was hard to find, for a less doubtful one if a few restarts find it."""
    setting = block.setting
    best = block.values
    n_repeats = 0
    least = _doubt(block, best)
    begun = setting.spent
    if not (least[0] or was_hard):
        return
    reserve = setting.clock.remaining() / 2  # for the later blocks
    for attempt in range(_MOST_ATTEMPTS):
        spent = setting.spent - begun
        is_worth_it = (
            spent < _SECOND_OPINION and (least[0] or n_repeats < _REPEATS) and setting.effort_for_roots > spent
        )
        is_due = least[0] and attempt < _ATTEMPTS_AT_SUSPECTS and n_repeats < _REPEATS
        if not ((is_worth_it or is_due) and setting.clock.remaining() >= reserve > 0):
            break
        if restart(block, bool(least[0]), _away_from_collapse(block, best) if attempt % 2 else None):
            doubt = _doubt(block, block.values)
            n_repeats += doubt == least or doubt[0] == least[0] > 0
            best, least = (block.values, doubt) if doubt < least else (best, least)
    block.linearise(best)
    setting.effort_for_roots -= min(setting.spent - begun, _SECOND_OPINION)  # a large block leaves some for the rest
    setting.effort += setting.spent - begun  # a later block may yet rule this root out, and need a step back


def find_other_root(block: Block, n_attempts: int) -> bool:
    """Move the block to another root. If none is found, the block is left as it was."""
    root = block.values
    for _ in range(n_attempts):
        if block.setting.has_effort_left() and restart(block) and not np.allclose(block.values, root, 1e-4, 0):
            return True
    block.linearise(root)
    return False
