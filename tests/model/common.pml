/*
 * Steps. The body of each process is atomic, and gives way to the others only at `step`, which
 * comes before each access to shared memory. Private work then adds no states. It works because
 * `timeout` blocks until every process is at one, and then lets any of them go on.
 */
#define step timeout

/* In a process that has `is_mortal` and the label `die`. */
#define step_or_die \
    if \
    :: timeout \
    :: timeout && is_mortal -> is_mortal = false; goto die \
    fi

/*
 * Compiling a verifier takes longer than most searches, so one is compiled for each model, and the
 * environment names its scenario and its broken ordering.
 */
c_decl {
    \#include <stdlib.h>
    \#include <string.h>
    static int is_chosen(const char *variable, const char *name)
    {
        return getenv(variable) != NULL && strcmp(getenv(variable), name) == 0;
    }
}

/* Spin takes a call without the first parentheses for a side effect. */
#define SCENARIO(name) c_expr { (is_chosen)("SCENARIO", #name) }
#define UNBROKEN c_expr { (is_chosen)("BROKEN", "") }

/* The second argument tells `check` in which scenario it has to fail. */
#define BROKEN(name, scenario) c_expr { (is_chosen)("BROKEN", #name) } -> broken = name
