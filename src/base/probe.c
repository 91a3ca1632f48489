#include "base/probe.h"

#include <stdlib.h>
#include <string.h>

#ifdef LARDER_TESTING
bool (*probe_hook)(const char *name);
bool probe_buffers_writes;

__attribute__((constructor)) static void choose_writes(void)
{
    const char *writes = getenv("LARDER_TEST_WRITES");
    probe_buffers_writes = writes != NULL && strcmp(writes, "buffered") == 0;
}
#endif
