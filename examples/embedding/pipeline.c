/* A small global solver for .nl files, made of the kernels: draw or vote for starts, move them by
 * consensus, cluster their ends, and run one local solve from the best point of each cluster. */
#include <cc_core.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { N_RANDOM = 80, N_VOTERS = 5, N_POINTS = 100 }; /* the starts after the random ones are voted for */
static const double RADIUS = 100;                     /* of the box on an axis with no bound */
static const double NEARLY_FEASIBLE = 1e-2;           /* no feasibility vector of a useful end is longer */

static const cc_api *cc;

typedef struct {
    cc_model *model;
    int64_t n;
    uint64_t random;
    double *points, *directions; /* a row for each start: where consensus ended, and its last vector */
    double *values, *lengths, *jacobian, *vectors, *uniform;
    double costs[N_POINTS];      /* infinite for an end that is far from feasible */
    unsigned char failed[N_POINTS];
    int64_t labels[N_POINTS];
    int solved[N_POINTS];        /* whether a local solve turned this point into an optimum */
    double objectives[N_POINTS];
} Solver;

/* Knuth's linear congruential generator. */
static double uniform(Solver *s) {
    s->random = s->random * 6364136223846793005u + 1442695040888963407u;
    return (double)(s->random >> 11) / 9007199254740992.0;
}

static int draw_start(Solver *s, int k) {
    const cc_problem *p = &s->model->problem;
    double *x = s->points + k * s->n;
    if (k >= N_RANDOM) { /* the latest ends vote */
        int first = k - N_VOTERS;
        cc_ballot ballot = {N_VOTERS,          s->n,     s->points + first * s->n, s->directions + first * s->n,
                            s->failed + first, p->lower, p->upper,                 NULL};
        for (int64_t j = 0; j < 2 * s->n; j++) s->uniform[j] = uniform(s);
        return cc->vote(&ballot, s->uniform, 1, x);
    }
    for (int64_t j = 0; j < s->n; j++) {
        double lower = isfinite(p->lower[j]) ? p->lower[j] : fmin(p->upper[j], RADIUS) - 2 * RADIUS;
        double upper = isfinite(p->upper[j]) ? p->upper[j] : lower + 2 * RADIUS;
        x[j] = lower + uniform(s) * (upper - lower);
    }
    return CC_SUCCESS;
}

/* Move a start towards the feasible set, and record its direction and its cost. */
static int concentrate(Solver *s, int k) {
    const cc_problem *p = &s->model->problem;
    double *x = s->points + k * s->n;
    double objective, longest = 0;
    cc_options options;
    cc_report report;
    cc->default_options(&options);
    options.rule = CC_SUM;
    options.augment = 0;
    if (cc->consensus(p, cc->evaluate, s->model, &options, x, &report) < 0) return report.status;
    cc->evaluate(s->model, x, s->values, s->jacobian);
    if (cc->step(p, s->values, s->jacobian, &options, s->directions + k * s->n, &report) < 0) return report.status;
    s->failed[k] = cc->feasibility_vectors(p, s->values, s->jacobian, s->vectors, s->lengths) != CC_SUCCESS;
    for (int64_t i = 0; i < p->m; i++) longest = fmax(longest, s->lengths[i]);
    cc->objective(s->model, x, &objective, NULL);
    s->costs[k] = s->model->maximize ? -objective : objective;
    if (s->failed[k] || longest > NEARLY_FEASIBLE || isnan(objective)) s->costs[k] = INFINITY;
    return CC_SUCCESS;
}

static int launch(Solver *s, int64_t cluster) {
    int best = -1;
    cc_solve_options options;
    cc_solve_report report;
    for (int k = 0; k < N_POINTS; k++)
        if (s->labels[k] == cluster && (best < 0 || s->costs[k] < s->costs[best])) best = k;
    cc->default_solve_options(&options);
    s->solved[best] = cc->local_solve(s->model, &options, s->points + best * s->n, NULL, &report) == CC_SUCCESS;
    s->objectives[best] = report.objective;
    return report.status;
}

/* Returns a negative status on failure. */
static int search(Solver *s, double distance) {
    int status = CC_SUCCESS;
    for (int k = 0; k < N_POINTS; k++)
        if ((status = draw_start(s, k)) < 0 || (status = concentrate(s, k)) < 0) return status;
    int64_t n_clusters = cc->single_linkage(s->points, N_POINTS, s->n, distance, 1, s->labels);
    if (n_clusters < 0) return (int)n_clusters;
    for (int64_t cluster = 0; cluster < n_clusters && status >= 0; cluster++) status = launch(s, cluster);
    return status;
}

/* Cut all the arrays from one block, which begins at `points`. */
static int allocate(Solver *s) {
    const cc_problem *p = &s->model->problem;
    int64_t n_entries = ((const int32_t *)p->indptr)[p->m];
    s->n = p->n;
    s->points = calloc((size_t)(2 * (N_POINTS * p->n + p->m + n_entries + p->n)), sizeof(double));
    if (!s->points) return CC_NO_MEMORY;
    s->directions = s->points + N_POINTS * p->n;
    s->values = s->directions + N_POINTS * p->n;
    s->lengths = s->values + p->m;
    s->jacobian = s->lengths + p->m;
    s->vectors = s->jacobian + n_entries;
    s->uniform = s->vectors + n_entries;
    return CC_SUCCESS;
}

static PyObject *list_optima(const Solver *s) {
    PyObject *optima = PyList_New(0);
    for (int k = 0; optima && k < N_POINTS; k++) {
        if (!s->solved[k]) continue;
        PyObject *x = PyList_New((Py_ssize_t)s->n);
        for (Py_ssize_t j = 0; x && j < s->n; j++) {
            PyObject *value = PyFloat_FromDouble(s->points[k * s->n + j]);
            if (!value || PyList_SetItem(x, j, value)) Py_CLEAR(x);
        }
        PyObject *optimum = Py_BuildValue("dN", s->objectives[k], x);
        if (!optimum || PyList_Append(optima, optimum)) Py_CLEAR(optima);
        Py_XDECREF(optimum);
    }
    return optima;
}

static PyObject *solve(PyObject *module, PyObject *arguments) {
    Solver s;
    const char *path;
    char message[500];
    double distance;
    int status;
    (void)module;
    memset(&s, 0, sizeof s);
    if (!PyArg_ParseTuple(arguments, "sd", &path, &distance)) return NULL;
    if (cc->open_model(path, &s.model, message, sizeof message) < 0)
        return PyErr_Format(PyExc_ValueError, "%s", message);
    Py_BEGIN_ALLOW_THREADS
    status = allocate(&s);
    if (status == CC_SUCCESS) status = search(&s, distance);
    Py_END_ALLOW_THREADS
    PyObject *optima = status < 0 ? PyErr_Format(PyExc_RuntimeError, "the search failed with status %d", status)
                                  : list_optima(&s);
    free(s.points);
    cc->close_model(s.model);
    return optima;
}

static PyMethodDef methods[] = {
    {"solve", solve, METH_VARARGS, "(path, distance) -> [(objective, x), ...], a pair for each cluster that gave one"},
    {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "pipeline", NULL, -1, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit_pipeline(void) { return (cc = cc_import()) ? PyModule_Create(&definition) : NULL; }
