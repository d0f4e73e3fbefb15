"""Simulated annealing over the orders of a layout's objects.

The state is one sequence of the objects for each axis: with two, a sequence pair (Murata, Fujiyoshi, Nakatake and
Kajitani, 1996). The first sequence says which of two objects comes first, and the others say along which axis. So each
state picks sides that agree with each other, which changing one integer at a time seldom does.
"""

cimport cython
from libc.math cimport INFINITY, log, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from cc_core.integer.placement cimport Placement
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, int_array, ints_of, real_array
from cc_core.support.random cimport below, next_bits, uniform


cdef enum:
    N_REMEMBERED = 1 << 14  # states whose costs are kept, since a cold walk tries the same ones again and again
    MOVES_PER_RESTART = 200  # accepted ones, after which the linear program is rid of its rounding errors

cdef double ROUGH = 1e-3  # the accuracy of the nonlinear rows on the walk
cdef double FINE = 1e-6  # and for a best state
cdef double EXCHANGES = 0.25, RELOCATIONS = 0.3, INSERTIONS = 0.3  # shares of the moves; the rest swap in one sequence
cdef double NEGLIGIBLE = 1e-5, FORBIDDING = 100  # in the largest cost of one unit of a variable


cdef struct Pair:
    int first, second  # objects; -1 for a disjunction of another kind
    int[6] sides  # for each relation


cdef struct Memo:
    uint64_t key
    double cost  # or a lower bound on it
    bint is_judged  # it has been solved with no overlap


@cython.final
cdef class OrderSearch:
    """A state is each object's rank in each sequence, and then each disjunction's side. For one thread."""

    cdef Arena arena
    cdef Placement placement
    cdef int n_objects, n_axes, n_disjunctions, n_ranks, size, n_others
    cdef Pair* pairs
    cdef int* others  # the disjunctions that are not pairs
    cdef int* state
    cdef int* trial
    cdef int* best
    cdef double* best_x
    cdef Memo* memos
    cdef uint64_t random
    cdef bint is_packing  # there is no objective, so any state with no overlap ends a walk
    cdef double cost  # of the state, with its overlap
    cdef readonly double lowest  # such cost in the last run
    cdef readonly double penalty  # the part of it that is for overlap
    cdef readonly double best_cost  # with no overlap, in any run

    def __init__(self, layout not None, uint64_t seed):
        cdef Arena arena = Arena()
        cdef int d, k
        self.arena = arena
        self.placement = Placement(layout)
        self.n_objects, self.n_axes = layout.n_objects, layout.n_axes
        self.n_disjunctions = len(layout.pairs)
        self.n_ranks = self.n_objects * self.n_axes
        self.size = self.n_ranks + self.n_disjunctions
        self.pairs = <Pair*>arena.take(self.n_disjunctions, sizeof(Pair))
        self.others = arena.ints(self.n_disjunctions)
        self.state, self.trial, self.best = arena.ints(self.size), arena.ints(self.size), arena.ints(self.size)
        self.best_x = arena.reals(layout.terms.n)
        self.memos = <Memo*>arena.take(N_REMEMBERED, sizeof(Memo))
        self.random = seed
        self.is_packing = not layout.cost
        self.best_cost = INFINITY
        for d, pair in enumerate(layout.pairs):
            if pair is None:
                self.pairs[d].first = -1
                self.others[self.n_others] = d
                self.n_others += 1
                continue
            self.pairs[d].first, self.pairs[d].second, sides = pair
            for k, side in enumerate(sides):
                self.pairs[d].sides[k] = side

    @property
    def work(self):
        return self.placement.program.work

    def best_found(self):
        """Return the best state with no overlap, and its variables."""
        return int_array(self.best, self.size), real_array(self.best_x, self.placement.terms.n)

    def least_cost(self):
        """Return the cost with no disjunction at all."""
        self.placement.restart(self.placement.cost_size)
        self.placement.choose(NULL)
        return self.placement.solve(INFINITY, FINE)

    cdef void read_sides(self) noexcept nogil:
        """Set the trial's sides from its sequences."""
        cdef const int* ranks = self.trial
        cdef const Pair* pair
        cdef int d, axis, offset
        cdef bint is_reversed
        for d in range(self.n_disjunctions):
            pair = &self.pairs[d]
            if pair.first < 0:
                continue
            is_reversed = ranks[pair.first] > ranks[pair.second]
            axis = 0
            while axis + 1 < self.n_axes:
                offset = (axis + 1) * self.n_objects
                if (ranks[offset + pair.first] > ranks[offset + pair.second]) == is_reversed:
                    break
                axis += 1
            self.trial[self.n_ranks + d] = pair.sides[2 * axis + is_reversed]

    cdef void reinsert(self, int sequence, int moved, int rank) noexcept nogil:
        cdef int* ranks = self.trial + sequence * self.n_objects
        cdef int k, old = ranks[moved]
        for k in range(self.n_objects):
            ranks[k] += (rank <= ranks[k] < old) - (old < ranks[k] <= rank)
        ranks[moved] = rank

    cdef void swap(self, int sequence, int first, int second) noexcept nogil:
        cdef int* ranks = self.trial + sequence * self.n_objects
        ranks[first], ranks[second] = ranks[second], ranks[first]

    cdef void change_side(self, int d) noexcept nogil:
        cdef int n_sides = self.placement.first_part[d + 1] - self.placement.first_part[d]
        self.trial[self.n_ranks + d] = below(&self.random, n_sides)

    cdef void move(self) noexcept nogil:
        """Change the trial at random."""
        cdef int n = self.n_objects, k, rank, _change
        cdef int first = below(&self.random, n), second = (first + 1 + below(&self.random, n - 1)) % n
        cdef int sequence = below(&self.random, self.n_axes)
        cdef double kind = uniform(&self.random)
        if self.n_others and below(&self.random, 2):
            for _change in range(1 + below(&self.random, 2)):
                self.change_side(self.others[below(&self.random, self.n_others)])
            if below(&self.random, 2):
                return
        if kind < EXCHANGES:  # two objects change places
            for k in range(self.n_axes):
                self.swap(k, first, second)
        elif kind < EXCHANGES + RELOCATIONS:  # one goes beside another
            for k in range(self.n_axes):
                rank = self.trial[k * n + second]
                rank += below(&self.random, 2) - (self.trial[k * n + first] < rank)
                self.reinsert(k, first, rank)
        elif kind < EXCHANGES + RELOCATIONS + INSERTIONS:
            self.reinsert(sequence, first, self.trial[sequence * n + second])
        else:
            self.swap(sequence, first, second)

    cdef void draw(self) noexcept nogil:
        """Make the trial a random state."""
        cdef int k, j
        for k in range(self.n_axes):
            for j in range(self.n_objects):
                self.trial[k * self.n_objects + j] = j
                self.swap(k, j, below(&self.random, j + 1))
        for k in range(self.n_others):
            self.change_side(self.others[k])

    cdef Memo* memo_of_trial(self) noexcept nogil:
        cdef uint64_t key = 0
        cdef int d
        for d in range(self.n_ranks, self.size):
            key = (key + self.trial[d] + 1) * 0x9E3779B97F4A7C15ULL
            key ^= key >> 29
        key = next_bits(&key)
        cdef Memo* memo = &self.memos[key % N_REMEMBERED]
        if memo.key != key:
            memo[0] = Memo(key, -INFINITY, False)
        return memo

    cdef bint accept_below(self, double threshold) noexcept nogil:
        """Move to the trial if it costs less than the threshold, and keep it if it is the best with no overlap."""
        cdef Memo* memo = self.memo_of_trial()
        cdef double cost
        cdef bint is_accepted
        if memo.cost >= threshold:
            return False
        self.placement.choose(self.trial + self.n_ranks)
        memo.cost = self.placement.solve(threshold, ROUGH)
        if is_accepted := memo.cost < threshold:
            self.placement.program.save()
            memcpy(self.state, self.trial, self.size * sizeof(int))
            self.cost = memo.cost
            if self.cost < self.lowest:
                self.lowest = self.cost
                self.penalty = self.placement.penalty()
            if self.cost < self.best_cost and not memo.is_judged:
                memo.is_judged = True
                if (cost := self.placement.solve_apart(self.best_cost, FINE)) < self.best_cost:
                    self.best_cost = cost
                    memcpy(self.best, self.trial, self.size * sizeof(int))
                    memcpy(self.best_x, self.placement.x, self.placement.terms.n * sizeof(double))
        self.placement.program.restore()
        return is_accepted

    def anneal(self, start, double work, double hottest, double coldest, double price, Clock clock not None):
        """Walk from a state, or from a random one, for that much `work`. `price` is the cost of a unit of overlap."""
        cdef const int* first = NULL if start is None else ints_of(start, self.size, "start")
        cdef double begun = self.placement.program.work, done = 0, temperature
        cdef int n_accepted = 0, d
        memset(self.memos, 0, N_REMEMBERED * sizeof(Memo))
        self.cost = self.lowest = INFINITY
        with nogil:
            self.placement.restart(price)
            if first:
                memcpy(self.trial, first, self.size * sizeof(int))
                for d in range(self.n_disjunctions):
                    self.trial[self.n_ranks + d] %= self.placement.first_part[d + 1] - self.placement.first_part[d]
                self.read_sides()
                self.accept_below(INFINITY)
            while done < 1 and not (clock.over() or (self.is_packing and self.best_cost < INFINITY)):
                temperature = hottest * pow(coldest / hottest, done)
                if self.cost < INFINITY:
                    memcpy(self.trial, self.state, self.size * sizeof(int))
                    self.move()
                else:
                    self.draw()
                self.placement.program.work += 100 + 8 * self.size
                self.read_sides()
                if self.accept_below(self.cost - temperature * log(1 - uniform(&self.random))):
                    n_accepted += 1
                    if not n_accepted % MOVES_PER_RESTART:
                        self.placement.restart(price)
                        self.placement.solve(INFINITY, ROUGH)
                        self.placement.program.save()
                done = (self.placement.program.work - begun) / work
        clock.raise_pending()

    def usual_spread(self, double least, double work, Clock clock not None):
        """Return how far above the `least` cost a quick descent ends, when overlap is all but forbidden."""
        cdef double size = self.placement.cost_size
        self.anneal(None, work, NEGLIGIBLE * size, NEGLIGIBLE * size, FORBIDDING * size, clock)
        cdef double spread = self.lowest - self.penalty - least
        return spread if NEGLIGIBLE * size < spread < INFINITY else size
