/* The kernels of ccsolve for other extensions: constraint consensus, bin voting and single linkage on
 * their own arrays and callbacks, and the evaluation and local solution of .nl models.
 *
 * Compile with -I set to cc_core.get_include(); there is nothing to link. Call cc_import() once,
 * holding the GIL. No function of the table that it returns needs the GIL. The kernels never take
 * it, keep no state, and may run in several threads at once. These layouts are fixed: later
 * versions only append functions to cc_api.
 */
#ifndef CC_CORE_H
#define CC_CORE_H
#include <Python.h>
#include <stdint.h>

#define CC_API_VERSION 2

enum { CC_BASIC = 0, CC_SUM = 1, CC_DBAVG = 2, CC_DBMAX = 3, CC_FDFAR = 4, CC_FDNEAR = 5 };
enum { CC_FARTHEST = 6, CC_AVERAGE = 7 }; /* more rules, since version 2 */

enum { CC_BARRIER = 0, CC_GAUSS_NEWTON = 1 }; /* local solvers */

/* Statuses. Failures are negative; later versions may add codes of either sign. */
enum {
    CC_SUCCESS = 0,         /* no feasibility vector is longer than alpha */
    CC_SHORT_STEP = 1,      /* a step was shorter than beta */
    CC_DIVERGING = 2,       /* a step was longer than prog_max times the one before */
    CC_ITERATION_LIMIT = 3,
    CC_TIME_LIMIT = 4,
    CC_UNDEFINED = 5,       /* a step overflowed, or only rows that sit out are still violated */
    CC_STEP = 6,            /* from `step` alone: there is a step to take */
    CC_STALLED = 7,         /* from `local_solve` alone: it gave up before any limit */
    CC_ABORTED = -1,        /* the callback returned nonzero, or a local solve was interrupted */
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

/* The points that vote. Both matrices have `count` rows of n numbers. */
typedef struct {
    int64_t count, n;
    const double *points;
    const double *directions;            /* the consensus vector at each point */
    const unsigned char *failed;         /* the points that vote against their bins; NULL for none */
    const double *lower, *upper;         /* infinite where absent */
    const double *outer_width;           /* of each axis's end bins; NULL for the mean of its others */
} cc_ballot;

/* A compiled .nl model. Only open_model makes one, and it owns the arrays. One thread may use it at a time. */
typedef struct {
    cc_problem problem;                  /* with 32-bit indices */
    const double *x0;                    /* the file's start; NULL if it has none */
    const unsigned char *is_integer;     /* by variable; nothing here enforces it */
    int maximize;
    void *state;                         /* private */
} cc_model;

typedef struct {
    int solver;                          /* CC_BARRIER seeks an optimum, CC_GAUSS_NEWTON a feasible point */
    int max_iterations;
    double tolerance;                    /* on the largest violation */
    double time_limit;                   /* seconds; infinite for none */
    const double *lower, *upper;         /* narrower bounds for this solve; NULL for the model's */
} cc_solve_options;

typedef struct {
    double objective;                    /* of the returned point, in the model's own sense */
    double max_violation;                /* of the rows there; infinite if one is undefined */
    int iterations;
    int status;
} cc_solve_report;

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

    /* Version 2. A function that fails returns a negative status. */

    /* Write each row's feasibility vector in the Jacobian's pattern, and the m lengths. A row that holds or
     * is not selected gets zeros. One that sits out gets zeros and the length NaN, and CC_UNDEFINED is
     * then returned in place of CC_SUCCESS. lower and upper are not read. */
    int (*feasibility_vectors)(const cc_problem *problem, const double *values, const double *jacobian,
                               double *vectors, double *lengths);
    /* Draw a point from the bins that the directions point to. `uniform` has two random numbers in
     * [0, 1] for each axis: one picks the bin, and the next the position in it. */
    int (*vote)(const cc_ballot *ballot, const double *uniform, int n_threads, double *point);
    /* Label `count` rows of n numbers so that points within `distance` of each other share a label.
     * Clusters are numbered from 0 in the order of their first points. Returns how many there are. */
    int64_t (*single_linkage)(const double *points, int64_t count, int64_t n, double distance, int n_threads,
                              int64_t *labels);

    /* open_model, close_model and local_solve take the GIL for a while, so the interpreter must be running. */

    /* Read and compile a .nl file. On failure *model is NULL, and `message`, unless it is NULL, gets the
     * cause in at most `message_size` bytes. */
    int (*open_model)(const char *path, cc_model **model, char *message, size_t message_size);
    void (*close_model)(cc_model *model); /* NULL is allowed */
    /* The rows and their Jacobian. It is a cc_callback whose data is the model. */
    int (*evaluate)(void *model, const double *x, double *values, double *jacobian);
    /* The objective and, unless `gradient` is NULL, its n derivatives. */
    int (*objective)(cc_model *model, const double *x, double *value, double *gradient);
    void (*default_solve_options)(cc_solve_options *options);
    /* Clip x to its bounds and solve from there, in place. CC_SUCCESS means that x is within the tolerance
     * and, for CC_BARRIER, that the method converged. Unless it is NULL, `multipliers` then gets the
     * objective's rate of change with each row's bound, and in all other cases zeros. */
    int (*local_solve)(cc_model *model, const cc_solve_options *options, double *x, double *multipliers,
                       cc_solve_report *report);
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
