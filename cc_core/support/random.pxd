"""Random numbers below the GIL: SplitMix64 (Steele, Lea and Flood, 2014). Any state starts a stream of its own."""

from libc.math cimport M_PI, cos, log, pow, sqrt
from libc.stdint cimport uint64_t


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = (state[0] ^ (state[0] >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """In [0, 1)."""
    return (next_bits(state) >> 11) / 9007199254740992.0


cdef inline double between(uint64_t* state, double low, double high) noexcept nogil:
    return low + (high - low) * uniform(state)


cdef inline int below(uint64_t* state, int count) noexcept nogil:
    return (next_bits(state) >> 32) * <uint64_t>count >> 32


cdef inline double power_of_ten(uint64_t* state, double low, double high) noexcept nogil:
    """Uniform in its exponent."""
    return pow(10, between(state, low, high))


cdef inline double normal(uint64_t* state) noexcept nogil:
    cdef double radius = sqrt(-2 * log(1 - uniform(state)))
    return radius * cos(2 * M_PI * uniform(state))
