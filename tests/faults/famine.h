/* Making the library's allocations fail. meson.build lists the calls that the linker diverts. */
#ifndef TESTS_FAULTS_FAMINE_H
#define TESTS_FAULTS_FAMINE_H

#include <stdbool.h>

#include <larder/larder.h>

enum victim {
    THIS_PROCESS,
    ITS_CHILDREN
};

/* Call before any child is forked. */
void famine_install(void);

/* Lets `spared` allocations succeed, then fails one or, if `lasting`, all the rest. */
void famine_begin(enum victim victim, unsigned spared, bool lasting);

/* Whether any has failed since famine_begin(). */
bool famine_has_struck(void);

/* Returns famine_has_struck(). */
bool famine_end(void);

/* Returns `status`. A failure has to be the famine's doing, and has to say so. */
larder_status judged(larder *handle, larder_status status);

#endif
