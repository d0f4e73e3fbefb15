"""Complementary pairs and special ordered sets, in one form.

A *disjunction* has several *sides* in a row, and holds if the point lies on one of them. A pair has up to three: its
variable at the lower bound, its row at zero, its variable at the upper bound. A set has one for each run of members
that may be nonzero. What the sides ask is written as *rules*: "this value does not pass this level, unless the side
is one of these". The values are numbered as the variables, and then the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals

_NO_SIDE = -2
# A pair's rules: whether each is on the row, its sign, and the first and last side that lifts it.
_PAIR_RULES = np.array(
    [(0, 1, 1, 2), (1, 1, 0, 0), (0, -1, 0, 1), (1, -1, 2, 2), (0, -1, _NO_SIDE, _NO_SIDE), (0, 1, _NO_SIDE, _NO_SIDE)]
)


class Sides(NamedTuple):
    """For each disjunction, the first and last side that it may still take."""

    first: Indices
    last: Indices

    @property
    def are_open(self) -> Flags:
        return self.first < self.last

    def choosing(self, which: Flags, side: Indices) -> "Sides":
        return Sides(np.where(which, side, self.first), np.where(which, side, self.last))

    def halves(self, k: int, split: int) -> tuple["Sides", "Sides"]:
        """Return the sides with disjunction k up to that side, and those with it beyond."""
        first, last = self.first.copy(), self.last.copy()
        last[k], first[k] = split, split + 1
        return Sides(self.first, last), Sides(first, self.last)


def _running_maxima(groups: Indices, values: Reals) -> Reals:
    """Within each run of a rising sequence of groups. Complex numbers compare by their real parts first."""
    return np.maximum.accumulate(_complex(groups, values)).imag


def _complex(real: Indices | Reals, imaginary: Indices | Reals) -> np.ndarray:
    numbers = np.empty(len(real), complex)  # a product with 1j would turn an infinity into NaN
    numbers.real = real
    numbers.imag = imaginary
    return numbers


@dataclass(frozen=True, eq=False)
class Disjunctions:
    # By disjunction
    names: np.ndarray
    is_pair: Flags
    n_sides: Indices
    # By rule: sign * (value - level) <= 0, unless its owner's side is from `first` to `last`.
    owners: Indices
    values: Indices
    signs: Reals
    levels: Reals
    first: Indices
    last: Indices
    has_rival: Flags  # of it and the next rule, no side lifts both

    @classmethod
    def of_pairs(cls, names: Sequence[str], bounded: Indices, ends: Bounds, others: Indices, zeros: Reals) -> Self:
        """Make pairs.

        Each other value may be above its zero only at the bounded one's lower end, and below at its upper.
        """
        count = len(names)
        has_lower = np.isfinite(ends.lower)
        has_upper = np.isfinite(ends.upper)
        is_on_row, signs, first, last = np.tile(_PAIR_RULES, (count, 1)).T
        levels = np.column_stack([ends.lower, zeros, ends.upper, zeros, *ends]).ravel()
        owners = np.repeat(np.arange(count), len(_PAIR_RULES))
        kept = np.isfinite(levels)
        values = np.where(is_on_row, others[owners], bounded[owners])
        missing = ~has_lower[owners]
        rules = owners, values, 1.0 * signs, levels, first - missing, last - missing, (is_on_row == 0) & (last >= 0)
        return cls(np.array(names, object), np.ones(count, bool), 1 + has_lower + has_upper, *(r[kept] for r in rules))

    @classmethod
    def of_set(cls, name: str, width: int, members: Indices, zeros: Reals | float = 0.0) -> Self:
        """Make a set in which at most `width` members, which are neighbours, differ from their zeros."""
        places = np.repeat(np.arange(len(members)), 2)
        count = 2 * len(members)
        return cls(
            np.array([name], object),
            np.zeros(1, bool),
            np.array([max(len(members) - width + 1, 1)]),
            np.zeros(count, np.intp),
            members[places],
            np.tile([1.0, -1.0], len(members)),
            np.broadcast_to(zeros, len(members))[places],
            places - width + 1,
            places,
            np.zeros(count, bool),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self | None]) -> Self | None:
        """Join several groups of disjunctions. Return None if there is no disjunction at all."""
        if not (given := [part for part in parts if part]):
            return None
        whole = {field.name: np.concatenate([getattr(part, field.name) for part in given]) for field in fields(cls)}
        offsets = np.cumsum([0, *map(len, given)])
        return cls(**whole | {"owners": np.concatenate([part.owners + k for part, k in zip(given, offsets)])})

    def __len__(self) -> int:
        return len(self.names)

    def take(self, which: Flags) -> Self | None:
        if not which.any():
            return None
        kept = which[self.owners]
        by_rule = [getattr(self, field.name) for field in fields(self)[4:]]
        owners = (np.cumsum(which) - 1)[self.owners[kept]]
        return type(self)(
            self.names[which], self.is_pair[which], self.n_sides[which], owners, *(own[kept] for own in by_rule)
        )

    def renumbered(self, numbers: Indices) -> Self | None:
        """Give each value its new number. A disjunction that uses one whose number is -1 is left out."""
        moved = replace(self, values=numbers[self.values])
        return moved.take(~self.any_rule(moved.values < 0))

    def any_rule(self, flags: Flags) -> Flags:
        """Say for each disjunction whether one of its rules is flagged."""
        return np.bincount(self.owners, flags, len(self)) > 0

    @cached_property
    def all_sides(self) -> Sides:
        return Sides(np.zeros(len(self), np.intp), self.n_sides - 1)

    @cached_property
    def starts(self) -> Indices:
        """Return where each disjunction starts in a vector with an entry for every side."""
        return np.cumsum(self.n_sides) - self.n_sides

    @cached_property
    def _sides(self) -> tuple[Indices, Indices]:
        """Return each entry's disjunction, and its number there."""
        owners = np.repeat(np.arange(len(self)), self.n_sides)
        return owners, np.arange(len(owners)) - self.starts[owners]

    @cached_property
    def _reaches(self) -> tuple[Indices, Indices]:
        """Return the entries from which each rule holds onward, and backward.

        A spare entry at the end stands for none.
        """
        starts = self.starts[self.owners]
        counts = self.n_sides[self.owners]
        spare = self.n_sides.sum()
        return (
            np.where(self.last + 1 < counts, starts + np.maximum(self.last + 1, 0), spare),
            np.where(self.first > 0, starts + np.minimum(self.first, counts) - 1, spare),
        )

    def excesses(self, values: Reals, units: Reals | None = None) -> Reals:
        """Return how far each rule's value is past its level; infinite where it is undefined."""
        excesses = self.signs * (values[self.values] - self.levels)
        return np.where(np.isnan(excesses), np.inf, excesses if units is None else excesses / units[self.values])

    def distances(self, excesses: Reals) -> Reals:
        """Return for every side the largest excess of a rule that applies there."""
        owners = self._sides[0]
        onward, backward = np.zeros((2, len(owners) + 1))
        np.maximum.at(onward, self._reaches[0], excesses)
        np.maximum.at(backward, self._reaches[1], excesses)
        return np.maximum(_running_maxima(owners, onward[:-1]), _running_maxima(-owners[::-1], backward[-2::-1])[::-1])

    def violations(self, values: Reals) -> Reals:
        """Return for a pair |x - clip(x - row, lower, upper)|, and for a set its largest member off the best run."""
        return np.minimum.reduceat(self.distances(self.excesses(values)), self.starts)

    def nearest(self, distances: Reals) -> tuple[Indices, Reals]:
        """Return each disjunction's nearest side, and how far that is."""
        least = np.minimum.reduceat(_complex(distances, self._sides[1]), self.starts)
        return least.imag.astype(np.intp), least.real

    def spanning(self, flags: Flags) -> Sides:
        """Return the sides from the first flagged one to the last. They are crossed where there is none."""
        numbers = self._sides[1]
        return Sides(
            np.minimum.reduceat(np.where(flags, numbers, len(numbers)), self.starts),
            np.maximum.reduceat(np.where(flags, numbers, -1), self.starts),
        )

    def among(self, sides: Sides) -> Flags:
        owners, numbers = self._sides
        return (sides.first[owners] <= numbers) & (numbers <= sides.last[owners])

    def possible(self, bounds: Bounds, slack: float) -> Flags:
        """Return the sides that values within these bounds can come within the slack of."""
        best = np.where(self.signs > 0, bounds.lower[self.values], bounds.upper[self.values])
        return self.distances(self.signs * (best - self.levels)) <= slack

    def narrowed(self, bounds: Bounds, sides: Sides, slack: float = 0.0) -> Bounds:
        """Narrow bounds by the rules of all those sides.

        A level outside the bounds fixes its value at the nearer one.
        """
        holds = (self.last < sides.first[self.owners]) | (self.first > sides.last[self.owners])
        lower = bounds.lower.copy()
        upper = bounds.upper.copy()
        levels = self.levels + slack * self.signs
        is_upper = holds & (self.signs > 0)
        is_lower = holds & (self.signs < 0)
        np.minimum.at(upper, self.values[is_upper], levels[is_upper])
        np.maximum.at(lower, self.values[is_lower], levels[is_lower])
        upper = np.maximum(upper, bounds.lower)
        return Bounds(np.minimum(lower, upper), upper)

    def loosened(self, bounds: Bounds) -> Bounds:
        """Return the bounds without those that pairs put on values which are not fixed."""
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        is_loose = self.is_pair[self.owners] & (lower < upper)[self.values]
        for side, sign in (lower, -1), (upper, 1):
            side[self.values[is_loose & (self.signs == sign) & (side[self.values] == self.levels)]] = sign * np.inf
        return Bounds(lower, upper)

    def pivoted(self, excesses: Reals) -> Reals:
        """So that a pair's nearest side is the one that sets the smaller slack to zero, be that negative."""
        first = np.flatnonzero(self.has_rival)
        changed = np.where(self.is_pair[self.owners], 0.0, excesses)
        changed[first] = excesses[first] - excesses[first + 1]
        changed[first + 1] = -changed[first]
        return changed

    def centres(self, excesses: Reals) -> Reals:
        """Return the mean of the sides that would lift each broken rule, weighted by its excess (Beale and Tomlin,
        1970).
        """
        weights = np.where((self.last >= 0) & (excesses < np.inf), np.maximum(excesses, 0.0), 0.0)
        moments = np.bincount(self.owners, weights * (self.first + self.last) / 2, len(self))
        return moments / np.maximum(np.bincount(self.owners, weights, len(self)), np.finfo(float).tiny)

    def distances_from(self, places: Reals) -> Reals:
        """Return how far in their order the sides are from a place in each disjunction."""
        owners, numbers = self._sides
        return abs(numbers - places[owners])

    def split(self, sides: Sides, k: int, excesses: Reals) -> tuple[Sides, Sides]:
        """Return the two branches of an open disjunction, on either side of its centre."""
        return sides.halves(k, int(np.clip(self.centres(excesses)[k], sides.first[k], sides.last[k] - 1)))
