/* The two records through which a library of imported functions and its host talk, and the host's services.
   Their layout is that of the AMPL Solver Library's interface; the names are ours.
   Everything here runs under the lock of expression/calls.pyx. */
#ifndef CC_IMPORTS_H
#define CC_IMPORTS_H
#include <stdio.h>
#include <stdlib.h>
#ifdef _WIN32
#define popen _popen
#define pclose _pclose
#endif

typedef struct cc_host cc_host;
typedef void (*cc_any_function)(void);

typedef struct cc_loan { /* memory that a function has borrowed until it returns */
    struct cc_loan *earlier;
    long double aligned[];
} cc_loan;

typedef struct {
    int n_arguments, n_reals;
    int *places; /* of each argument: k for reals[k], and -1 - k for strings[k] */
    double *reals;
    const char **strings;
    double *slopes, *curvatures; /* to fill, where they are not null */
    char *is_constant;           /* for each real: its derivatives are not needed */
    void *own_data;
    cc_host *host;
    void *unused[2];
    char *error;
    cc_loan **loans;
    void *unused_too;
    int n_inputs, n_outputs, n_string_inputs, n_string_outputs;
} cc_request;

typedef double (*cc_function)(cc_request *);
typedef void (*cc_register)(const char *name, cc_function, int kind, int n_arguments, void *own_data, cc_host *);
typedef void (*cc_farewell)(void *);
typedef void (*cc_on_exit)(cc_host *, cc_farewell, void *);

struct cc_host {
    FILE *errors;
    cc_register add_function;
    long date;
    cc_any_function formatting[6], decrypt;
    void *owner;
    cc_on_exit on_exit, on_reset;
    void *(*lend)(cc_loan **, size_t);
    cc_any_function add_table_handler;
    void *unused;
    cc_any_function sort;
    FILE *input, *output;
    cc_any_function files[31];
    void *unused_too;
    cc_any_function environment;
    void *on_break[2];
    cc_any_function bounded_formatting[2];
    void (*add_random_function)(const char *, cc_function, cc_function, int, int, void *, cc_host *);
    void (*add_seeder)(cc_host *, void (*)(void *, unsigned long), void *);
};

enum { CC_TAKES_STRINGS = 1, CC_GIVES_STRING = 2, CC_IS_RANDOM = 4 }; /* the bits of a function's kind */

static void *cc_lend(cc_loan **loans, size_t size) {
    cc_loan *loan = (cc_loan *)malloc(sizeof(cc_loan) + size);
    if (!loan) return NULL;
    loan->earlier = *loans;
    *loans = loan;
    return loan->aligned;
}

static void cc_take_back(cc_loan *loan) {
    while (loan) {
        cc_loan *earlier = loan->earlier;
        free(loan);
        loan = earlier;
    }
}

/* qsort has no portable form that passes a context on. */
static struct cc_order {
    int (*compare)(const void *, const void *, void *);
    void *context;
} cc_order;

static int cc_compare(const void *a, const void *b) { return cc_order.compare(a, b, cc_order.context); }

static void cc_sort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *, void *),
                    void *context) {
    struct cc_order outer = cc_order;
    cc_order.compare = compare;
    cc_order.context = context;
    qsort(items, count, size, cc_compare);
    cc_order = outer;
}

static void cc_add_random(const char *name, cc_function function, cc_function inverse, int kind, int n_arguments,
                          void *own_data, cc_host *host) {
    host->add_function(name, function, kind | CC_IS_RANDOM, n_arguments, own_data, host);
}

static void cc_add_seeder(cc_host *host, void (*seed)(void *, unsigned long), void *data) { seed(data, 1); }

/* For what only AMPL itself offers (tables, decryption), and for the unsafe ways to name a temporary file. */
static void *cc_decline(void) { return NULL; }

#define CC_ANY(function) ((cc_any_function)(function))

static void cc_set_up(cc_host *host, cc_register add_function, cc_on_exit on_exit, void *owner) {
    *host = (cc_host){
        .errors = stderr, .input = stdin, .output = stdout, .owner = owner,
        .date = 20160307, /* libraries read it to learn which entries exist */
        .add_function = add_function, .add_random_function = cc_add_random, .add_seeder = cc_add_seeder,
        .on_exit = on_exit, .on_reset = on_exit, .lend = cc_lend, .sort = CC_ANY(cc_sort),
        .environment = CC_ANY(getenv), .decrypt = CC_ANY(cc_decline), .add_table_handler = CC_ANY(cc_decline),
        .formatting = {CC_ANY(fprintf), CC_ANY(printf), CC_ANY(sprintf), CC_ANY(vfprintf), CC_ANY(vsprintf),
                       CC_ANY(strtod)},
        .bounded_formatting = {CC_ANY(snprintf), CC_ANY(vsnprintf)},
        .files = {CC_ANY(clearerr), CC_ANY(fclose), CC_ANY(fdopen), CC_ANY(feof), CC_ANY(ferror), CC_ANY(fflush),
                  CC_ANY(fgetc), CC_ANY(fgets), CC_ANY(fileno), CC_ANY(fopen), CC_ANY(fputc), CC_ANY(fputs),
                  CC_ANY(fread), CC_ANY(freopen), CC_ANY(fscanf), CC_ANY(fseek), CC_ANY(ftell), CC_ANY(fwrite),
                  CC_ANY(pclose), CC_ANY(perror), CC_ANY(popen), CC_ANY(puts), CC_ANY(rewind), CC_ANY(scanf),
                  CC_ANY(setbuf), CC_ANY(setvbuf), CC_ANY(sscanf), CC_ANY(cc_decline), CC_ANY(tmpfile),
                  CC_ANY(cc_decline), CC_ANY(ungetc)},
    };
}
#endif
