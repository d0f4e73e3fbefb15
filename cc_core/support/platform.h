/* What the core asks of the operating system and the processor. */
#ifndef CC_PLATFORM_H
#define CC_PLATFORM_H
#include <time.h>

static inline double cc_now(void) {
    struct timespec now;
#ifdef CLOCK_MONOTONIC
    clock_gettime(CLOCK_MONOTONIC, &now);
#else
    timespec_get(&now, TIME_UTC);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#if defined(__x86_64__) && defined(__GNUC__)
#define cc_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cc_has_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
#else
#define cc_has_avx2() 0
#define cc_has_avx512() 0
#endif
#endif
