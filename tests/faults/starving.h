/* Running an errand of flights or fetches once for each of its allocations, which then fails. */
#ifndef TESTS_FAULTS_STARVING_H
#define TESTS_FAULTS_STARVING_H

#include "faults/common.h"
#include "faults/famine.h"

/* So long that every buffer on its way has to grow. */
#define VALUE_LEN 20000

/* Raised by two for each run, so that nothing from an earlier one passes for right. */
extern atomic_uint edition;

void fill(char value[VALUE_LEN], const char *key, unsigned of_edition);
bool is_edition(const void *value, size_t len, const char *key, unsigned of_edition);

enum place {
    IN_WORKER,
    IN_PRIMARY,
    IN_STANDALONE /* both are in this process, where the leak checker sees them */
};

/* Passes its arguments to famine_begin(), and returns famine_end(). */
typedef bool errand_fn(enum victim victim, unsigned spared, bool lasting);

void start_primary(enum place place);
void starve(enum place place, errand_fn *errand);

/* Both of those, for each place. */
void starve_everywhere(errand_fn *errand);

/* As judged(), but a primary that is short of memory may hang up, which is LARDER_CHANGED. */
bool is_done(larder *handle, larder_status status);

/* Call it while the handles are open, since closing one abandons whatever it leads. */
void assert_no_flight_is_left(void);

#endif
