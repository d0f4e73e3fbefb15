/* Consensus from C: a point where the circle x^2 + y^2 = 4 meets the half-plane x - y >= 1. */
#include <cc_core.h>
#include <math.h>

static const cc_api *cc;

static int evaluate(void *data, const double *x, double *values, double *jacobian) {
    (void)data;
    values[0] = x[0] * x[0] + x[1] * x[1];
    values[1] = x[0] - x[1];
    if (jacobian) {
        jacobian[0] = 2 * x[0], jacobian[1] = 2 * x[1];
        jacobian[2] = 1, jacobian[3] = -1;
    }
    return 0;
}

static PyObject *improve(PyObject *module, PyObject *arguments) {
    static const int32_t indptr[] = {0, 2, 4}, indices[] = {0, 1, 0, 1};
    static const double row_lower[] = {4, 1}, row_upper[] = {4, INFINITY};
    static const double lower[] = {-10, -10}, upper[] = {10, 10};
    cc_problem problem = {2, 2, sizeof(int32_t), indptr, indices, row_lower, row_upper, lower, upper, NULL};
    cc_options options;
    cc_report report;
    double x[2];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "dd", &x[0], &x[1])) return NULL;
    cc->default_options(&options);
    options.alpha = 1e-8;
    options.beta = 0;
    Py_BEGIN_ALLOW_THREADS
    cc->consensus(&problem, evaluate, NULL, &options, x, &report);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("ddi", x[0], x[1], report.status);
}

static PyMethodDef methods[] = {{"improve", improve, METH_VARARGS, "(x, y) -> (x, y, status)"}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "circle_c", NULL, -1, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit_circle_c(void) { return (cc = cc_import()) ? PyModule_Create(&definition) : NULL; }
