/* Constraint consensus for other extensions, on their own CSR arrays and callbacks.
 *
 * Compile with -I set to cc_core.get_include(); there is nothing to link. Call cc_import() once,
 * holding the GIL. The functions of the table that it returns never take the GIL, keep no state,
 * and may run in several threads at once. These layouts are fixed: later versions only append
 * functions to cc_api.
 */
#ifndef CC_CORE_H
#define CC_CORE_H
#include <Python.h>
#include <stdint.h>

#define CC_API_VERSION 1

enum { CC_BASIC = 0, CC_SUM = 1, CC_DBAVG = 2, CC_DBMAX = 3, CC_FDFAR = 4, CC_FDNEAR = 5 };

/* Statuses. Failures are negative; later versions may add codes of either sign. */
enum {
    CC_SUCCESS = 0,         /* no feasibility vector is longer than alpha */
    CC_SHORT_STEP = 1,      /* a step was shorter than beta */
    CC_DIVERGING = 2,       /* a step was longer than prog_max times the one before */
    CC_ITERATION_LIMIT = 3,
    CC_TIME_LIMIT = 4,
    CC_UNDEFINED = 5,       /* a step overflowed, or only rows that sit out are still violated */
    CC_STEP = 6,            /* from `step` alone: there is a step to take */
    CC_ABORTED = -1,        /* the callback returned nonzero */
    CC_BAD_INPUT = -2,
    CC_NO_MEMORY = -3
};

/* Write the m row values at x and, unless `jacobian` is NULL, its CSR values. NaN marks a row as
 * undefined. `jacobian` keeps its content between calls. Return nonzero to abort. */
typedef int (*cc_callback)(void *data, const double *x, double *values, double *jacobian);

typedef struct {
    int64_t n, m;
    int index_bytes;                     /* 4 or 8: the type of indptr and indices */
    const void *indptr, *indices;        /* the Jacobian's pattern; no column twice in a row */
    const double *row_lower, *row_upper; /* infinite where absent */
    const double *lower, *upper;         /* the same; `consensus` needs both */
    const unsigned char *selected;       /* the rows that may take part; NULL for all */
} cc_problem;

typedef struct {
    int rule;
    int augment;                         /* the period; 0 for none */
    int keep_best;                       /* return the least violated iterate, not the last */
    int max_iterations;
    double alpha, beta, prog_max;
    double time_limit;                   /* seconds; infinite for none */
} cc_options;

typedef struct {
    double max_violation;                /* of the returned point; infinite if a row is undefined */
    double longest;                      /* feasibility vector, at the last Jacobian */
    int64_t n_errors;                    /* violated rows that sat out there: their value or squared
                                            gradient norm is not finite, or that norm is zero */
    int iterations;
    int status;
} cc_report;

typedef struct {
    int version;                         /* the installed library's CC_API_VERSION */
    void (*default_options)(cc_options *options);
    /* Clip x to its bounds and improve it in place. Returns the status, which is also in the report. */
    int (*consensus)(const cc_problem *problem, cc_callback evaluate, void *data,
                     const cc_options *options, double *x, cc_report *report);
    /* One consensus vector from given values; lower and upper are not read. Returns CC_SUCCESS,
     * CC_UNDEFINED, CC_STEP, CC_BAD_INPUT or CC_NO_MEMORY. */
    int (*step)(const cc_problem *problem, const double *values, const double *jacobian,
                const cc_options *options, double *step, cc_report *report);
} cc_api;

/* The table, or NULL with a Python exception set. */
static inline const cc_api *cc_import(void) {
    const cc_api *api = (const cc_api *)PyCapsule_Import("cc_core._api", 0);
    if (api && api->version < CC_API_VERSION) {
        PyErr_SetString(PyExc_ImportError, "this extension was built for a newer ccsolve than the one installed");
        return NULL;
    }
    return api;
}
#endif
