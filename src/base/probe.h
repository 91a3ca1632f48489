/*
 * Named points at which a test can pause a process, kill it or make a step fail. They are compiled
 * into the tests' own build of the library and into no other. Those named "broken." switch on a
 * deliberately wrong ordering, to show that the crash tests would catch it.
 */
#ifndef BASE_PROBE_H
#define BASE_PROBE_H

#include <stdbool.h>
#include <stddef.h>

#ifdef LARDER_TESTING
extern bool (*probe_hook)(const char *name);
/* Every handle buffers its writes. LARDER_TEST_WRITES=buffered sets it, to run a suite both ways.
 */
extern bool probe_buffers_writes;
#define PROBE_FIRES(name) (probe_hook != NULL && probe_hook(name))
#else
#define PROBE_FIRES(name) false
#endif

#define PROBE(name) ((void)PROBE_FIRES(name))

#endif
