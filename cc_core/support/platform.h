/* What the core asks of the operating system and the processor. */
#ifndef CC_PLATFORM_H
#define CC_PLATFORM_H
#include <stddef.h>
#include <time.h>
#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

/* Faulting in small pages is a fifth of a large solve, and threads queue for it. NumPy does this from the same size.
   The advice covers whole pages at both ends, since realloc can move a mapping only while it is in one piece. */
static inline void cc_prefer_huge_pages(void *block, size_t size) {
#ifdef MADV_HUGEPAGE
    if (block && size >= (size_t)4 << 20) {
        size_t before = (size_t)block % (size_t)sysconf(_SC_PAGESIZE);
        madvise((char *)block - before, size + before, MADV_HUGEPAGE);
    }
#endif
}
#ifndef _WIN32
static inline double cc_now(void) {
    struct timespec now;
#ifdef CLOCK_MONOTONIC
    clock_gettime(CLOCK_MONOTONIC, &now);
#else
    timespec_get(&now, TIME_UTC);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#else
/* Declared here because windows.h defines macros with everyday names, such as min, near and small. */
union _LARGE_INTEGER;
__declspec(dllimport) int __stdcall QueryPerformanceCounter(union _LARGE_INTEGER *ticks);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(union _LARGE_INTEGER *ticks_a_second);

static inline double cc_now(void) {
    long long ticks, ticks_a_second;
    QueryPerformanceCounter((union _LARGE_INTEGER *)&ticks);
    QueryPerformanceFrequency((union _LARGE_INTEGER *)&ticks_a_second);
    return (double)ticks / (double)ticks_a_second;
}
#endif

#if defined(__x86_64__) && defined(__GNUC__)
#define cc_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cc_has_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
#else
#define cc_has_avx2() 0
#define cc_has_avx512() 0
#endif
#endif
