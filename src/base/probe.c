#include "base/probe.h"

#ifdef LARDER_TESTING
bool (*probe_hook)(const char *name);
bool probe_buffers_writes;
#endif
