/* A library of imported functions for the tests. It declares the interface by itself, as a user's library does. */
#include <math.h>
#include <stdio.h>
#include <string.h>

struct host;

struct request {
    int n, n_reals, *places;
    double *x;
    const char **strings;
    double *slopes, *curvatures;
    char *is_constant;
    void *data;
    struct host *host;
    void *unused[2];
    const char *error;
    void *pool;
};

struct host {
    FILE *errors;
    void (*add)(const char *, double (*)(struct request *), int kind, int n, void *data, struct host *);
    long date;
    void *before_sprintf[2];
    int (*sprintf)(char *, const char *, ...);
    void *before_on_reset[6];
    void (*on_reset)(struct host *, void (*)(void *), void *);
    void *(*borrow)(void *pool, size_t);
};

static double cube_root(struct request *r) {
    double y = cbrt(r->x[0]);
    if (r->slopes && y == 0) r->error = "'the slope is infinite";
    else if (r->slopes) r->slopes[0] = y / (3 * r->x[0]);
    if (r->curvatures && y != 0) r->curvatures[0] = -2 * y / (9 * r->x[0] * r->x[0]);
    return y;
}

/* k a^2 exp(b) c, where a string between the numbers chooses k. */
static double mix(struct request *r) {
    if (r->n_reals != 3) {
        r->error = "it takes three numbers";
        return 0;
    }
    double k = r->places[1] < 0 && !strcmp(r->strings[-1 - r->places[1]], "gas #\n\xc3\xa9") ? 2 : 1;
    double a = r->x[0], e = k * exp(r->x[1]), c = r->x[2];
    double slopes[] = {2 * a * e * c, a * a * e * c, a * a * e};
    double curvatures[] = {2 * e * c, 2 * a * e * c, a * a * e * c, 2 * a * e, a * a * e, 0};
    if (r->slopes) memcpy(r->slopes, slopes, sizeof slopes);
    if (r->curvatures) memcpy(r->curvatures, curvatures, sizeof curvatures);
    return a * a * e * c;
}

/* Its own data times the sum of any number of squares. It is NaN if a second thread enters while one is inside. */
static double squares(struct request *r) {
    static volatile int inside;
    double sum = 0, factor = *(double *)r->data;
    inside++;
    for (volatile int k = 0; k < 200; k++) {}
    for (int k = 0; k < r->n_reals; k++) {
        sum += factor * r->x[k] * r->x[k];
        if (r->slopes && !r->is_constant[k]) r->slopes[k] = 2 * factor * r->x[k];
        if (r->curvatures) r->curvatures[k + k * (k + 1) / 2] = 2 * factor;
    }
    return inside-- == 1 ? sum : NAN;
}

/* log x. Outside its domain it returns a plausible number, and an error in borrowed memory. */
static double logarithm(struct request *r) {
    if (r->x[0] <= 0) {
        char *text = r->host->borrow(r->pool, 64);
        r->host->sprintf(text, "%g is not positive", r->x[0]);
        r->error = text;
        return 0;
    }
    if (r->slopes) r->slopes[0] = 1 / r->x[0];
    if (r->curvatures) r->curvatures[0] = -1 / (r->x[0] * r->x[0]);
    return log(r->x[0]);
}

static double no_curvature(struct request *r) {
    if (r->slopes) r->slopes[0] = 2 * r->x[0];
    if (r->curvatures) r->error = "\"no second derivative";
    return r->x[0] * r->x[0];
}

static void reset(void *data) { *(double *)data = 0; }

void funcadd_ASL(struct host *host) {
    static double half;
    half = 0.5;
    host->add("cube_root", cube_root, 0, 1, NULL, host);
    host->add("mix", mix, 1, 4, NULL, host);
    host->add("squares", squares, 0, -1, &half, host);
    host->add("logarithm", logarithm, 0, 1, NULL, host);
    host->add("no_curvature", no_curvature, 0, 1, NULL, host);
    host->add("dice", squares, 4, 0, &half, host);
    if (host->on_reset) host->on_reset(host, reset, &half);
}
