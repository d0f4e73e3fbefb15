/* A pack is one vector register of doubles, as wide as this translation unit's flags allow.
 * Each cc_* macro takes a pack or a double as its first argument, and works in that type. */
#ifndef CC_SIMD_H
#define CC_SIMD_H
#include <math.h>

static inline double cc_one_if_less(double a, double b, double x, double y) { return a < b ? x : y; }
static inline double cc_one_if_at_most(double a, double b, double x, double y) { return a <= b ? x : y; }
static inline double cc_one_if_equal(double a, double b, double x, double y) { return a == b ? x : y; }
static inline double cc_one_larger(double a, double b) { return a > b ? a : b; }
static inline double cc_one_smaller(double a, double b) { return a < b ? a : b; }
static inline double cc_one_root(double a) { return sqrt(a); }
static inline double cc_one_magnitude(double a) { return fabs(a); }
static inline int cc_one_lanes_above(double a, double b) { return a > b; }
static inline int cc_one_any_nonzero(double a) { return a != 0; }

#if defined(__GNUC__) && !defined(CC_NO_VECTORS)
#if defined(__AVX512F__)
#define CC_WIDTH 8
#define CC_X86(name) _mm512_##name##_pd
#define CC_MVEC_PREFIX "_ZGVeN8"
#elif defined(__AVX2__)
#define CC_WIDTH 4
#define CC_X86(name) _mm256_##name##_pd
#define CC_MVEC_PREFIX "_ZGVdN4"
#elif defined(__SSE2__)
#define CC_WIDTH 2
#define CC_X86(name) _mm_##name##_pd
#define CC_MVEC_PREFIX "_ZGVbN2"
#else
#define CC_WIDTH 2
#endif
#ifdef CC_X86
#include <immintrin.h>
#endif

typedef double cc_pack __attribute__((vector_size(8 * CC_WIDTH), aligned(8), may_alias));
typedef long long cc_mask __attribute__((vector_size(8 * CC_WIDTH)));

static inline cc_pack cc_splat(double a) { return a - (cc_pack){0}; }
static inline cc_pack cc_select(cc_mask take, cc_pack x, cc_pack y) {
    return (cc_pack)((take & (cc_mask)x) | (~take & (cc_mask)y));
}
#define CC_CHOICE(name, test) \
    static inline cc_pack name(cc_pack a, cc_pack b, cc_pack x, cc_pack y) { return cc_select((cc_mask)(test), x, y); }
CC_CHOICE(cc_all_if_less, a < b)
CC_CHOICE(cc_all_if_at_most, a <= b)
CC_CHOICE(cc_all_if_equal, a == b)
static inline cc_pack cc_all_magnitude(cc_pack a) { return (cc_pack)((cc_mask)a & 0x7fffffffffffffffLL); }
static inline cc_pack cc_gather(const double *from, const int *at) {
    cc_pack out = {0};
    for (int i = 0; i < CC_WIDTH; i++) out[i] = from[at[i]];
    return out;
}
#ifdef CC_X86
static inline cc_pack cc_all_larger(cc_pack a, cc_pack b) { return CC_X86(max)(a, b); }
static inline cc_pack cc_all_smaller(cc_pack a, cc_pack b) { return CC_X86(min)(a, b); }
static inline cc_pack cc_all_root(cc_pack a) { return CC_X86(sqrt)(a); }
#if CC_WIDTH == 8
static inline int cc_all_any_nonzero(cc_pack a) { return _mm512_cmp_pd_mask(a, cc_splat(0), _CMP_NEQ_UQ); }
static inline int cc_all_lanes_above(cc_pack a, cc_pack b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
#else
static inline int cc_all_any_nonzero(cc_pack a) { return CC_X86(movemask)((cc_pack)(a != 0)); }
static inline int cc_all_lanes_above(cc_pack a, cc_pack b) { return CC_X86(movemask)((cc_pack)(a > b)); }
#endif
#else
static inline cc_pack cc_all_larger(cc_pack a, cc_pack b) { return cc_all_if_less(b, a, a, b); }
static inline cc_pack cc_all_smaller(cc_pack a, cc_pack b) { return cc_all_if_less(a, b, a, b); }
static inline cc_pack cc_all_root(cc_pack a) { return (cc_pack){sqrt(a[0]), sqrt(a[1])}; }
static inline int cc_all_any_nonzero(cc_pack a) { return a[0] != 0 || a[1] != 0; }
static inline int cc_all_lanes_above(cc_pack a, cc_pack b) { return (a[0] > b[0]) + 2 * (a[1] > b[1]); }
#endif
#define CC_FOR(a, name) _Generic((a), cc_pack: cc_all_##name, default: cc_one_##name)
#define cc_like(a, x) ((x) - _Generic((a), cc_pack: cc_splat(0), default: 0.0))

#else /* no vector types, as with MSVC: a pack is one double */
#define CC_WIDTH 1
typedef double cc_pack;
#define cc_splat(a) (a)
#define cc_gather(from, at) ((from)[*(at)])
#define CC_FOR(a, name) cc_one_##name
#define cc_like(a, x) (x)
#endif

#define cc_if_less(a, b, x, y) CC_FOR(a, if_less)(a, cc_like(a, b), cc_like(a, x), cc_like(a, y))
#define cc_if_at_most(a, b, x, y) CC_FOR(a, if_at_most)(a, cc_like(a, b), cc_like(a, x), cc_like(a, y))
#define cc_if_equal(a, b, x, y) CC_FOR(a, if_equal)(a, cc_like(a, b), cc_like(a, x), cc_like(a, y))
/* Where either is NaN, these two give b. */
#define cc_larger(a, b) CC_FOR((a) + (b), larger)(cc_like((a) + (b), a), cc_like((a) + (b), b))
#define cc_smaller(a, b) CC_FOR((a) + (b), smaller)(cc_like((a) + (b), a), cc_like((a) + (b), b))
#define cc_quotient(a, b) ((a) / (b))
#define cc_root(a) CC_FOR(a, root)(a)
#define cc_magnitude(a) CC_FOR(a, magnitude)(a)
#define cc_lanes_above(a, b) CC_FOR(a, lanes_above)(a, cc_like(a, b)) /* a bit a lane */
#define cc_any_nonzero(a) CC_FOR(a, any_nonzero)(a)

/* Packs at listed places. Loads are what limits these loops, so the places are read two at a time, and
 * adjacent ones, which structured models are full of, take one access. */
#ifdef CC_X86
typedef unsigned long long cc_pair __attribute__((aligned(4), may_alias));
static inline size_t cc_place(const int *at, int i) { return (unsigned)(((const cc_pair *)at)[i / 2] >> i % 2 * 32); }
static inline int cc_adjacent(const int *at) {
    const cc_pair *pairs = (const cc_pair *)at;
    for (int i = 1; i < CC_WIDTH / 2; i++)
        if (pairs[i] - pairs[0] != i * 0x200000002ULL) return 0;
    return cc_place(at, 1) == cc_place(at, 0) + 1;
}
#else
#define cc_place(at, i) ((at)[i])
#define cc_adjacent(at) 0
#endif
#if CC_WIDTH > 1
#define CC_LANE(a, i) (a)[i]
#else
#define CC_LANE(a, i) (a)
#endif
static inline cc_pack cc_load_singly(const double *from, const int *at) {
    cc_pack out = {0};
    for (int i = 0; i < CC_WIDTH; i++) CC_LANE(out, i) = from[cc_place(at, i)];
    return out;
}
static inline cc_pack cc_load_at(const double *from, const int *at) {
    return cc_adjacent(at) ? *(const cc_pack *)(from + cc_place(at, 0)) : cc_load_singly(from, at);
}
static inline void cc_store_at(double *to, const int *at, cc_pack a) {
    size_t places[CC_WIDTH];
    for (int i = 0; i < CC_WIDTH; i++) places[i] = cc_place(at, i);
    if (cc_adjacent(at)) *(cc_pack *)(to + places[0]) = a;
    else for (int i = 0; i < CC_WIDTH; i++) to[places[i]] = CC_LANE(a, i);
}
static inline void cc_add_singly(double *to, const int *at, cc_pack a) {
    size_t places[CC_WIDTH];
    for (int i = 0; i < CC_WIDTH; i++) places[i] = cc_place(at, i);
    for (int i = 0; i < CC_WIDTH; i++) to[places[i]] += CC_LANE(a, i);
}
static inline void cc_add_at(double *to, const int *at, cc_pack a) {
    if (cc_adjacent(at)) *(cc_pack *)(to + cc_place(at, 0)) += a;
    else cc_add_singly(to, at, a);
}

/* A loop that steps its pointer through this is not unrolled, which would only slow one of two or three turns. */
static inline const int *cc_rolled(const int *at) {
#ifdef __GNUC__
    __asm__("" : "+r"(at));
#endif
    return at;
}

/* Adding CC_ROUNDER rounds to an integer k and leaves k in the low bits, from which this makes 2^(k - 1). */
#define CC_ROUNDER 6755399441055744.0
static inline cc_pack cc_half_power_of_two(cc_pack rounded) {
#if CC_WIDTH > 1
    typedef unsigned long long bits __attribute__((vector_size(8 * CC_WIDTH)));
    return (cc_pack)(((bits)rounded + 1022) << 52);
#else
    return rounded == rounded ? ldexp(0.5, (int)(rounded - CC_ROUNDER)) : rounded;
#endif
}

/* Where a is not zero, the first adds 1 to a count that began at CC_ROUNDER, and the second adds a * b to a total.
 * Elsewhere b may be NaN. */
#if CC_WIDTH == 8
static inline cc_pack cc_count_nonzero(cc_pack count, cc_pack a) {
    return _mm512_mask_add_pd(count, cc_all_any_nonzero(a), count, cc_splat(1));
}
static inline cc_pack cc_add_scaled(cc_pack total, cc_pack a, cc_pack b) {
    return _mm512_mask3_fmadd_pd(a, b, total, cc_all_any_nonzero(a));
}
#elif CC_WIDTH > 1
static inline cc_pack cc_count_nonzero(cc_pack count, cc_pack a) { return (cc_pack)((cc_mask)count - (cc_mask)(a != 0)); }
static inline cc_pack cc_add_scaled(cc_pack total, cc_pack a, cc_pack b) {
    return total + a * (cc_pack)((cc_mask)b & (cc_mask)(a != 0));
}
#else
static inline cc_pack cc_count_nonzero(cc_pack count, cc_pack a) { return count + (a != 0); }
static inline cc_pack cc_add_scaled(cc_pack total, cc_pack a, cc_pack b) { return a != 0 ? total + a * b : total; }
#endif

/* glibc's vector maths, looked up at run time so that a build also runs where it is absent. */
#if defined(CC_MVEC_PREFIX) && defined(__GLIBC__)
#include <dlfcn.h>
#include <stdio.h>
static void *cc_vector_function(const char *name) {
    char symbol[40];
    void *library = dlopen("libmvec.so.1", RTLD_LAZY);
    snprintf(symbol, sizeof symbol, CC_MVEC_PREFIX "%s", name);
    return library ? dlsym(library, symbol) : 0;
}
#else
#define cc_vector_function(name) ((void *)0)
#endif
#endif
