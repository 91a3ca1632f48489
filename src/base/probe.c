#include "base/probe.h"

#ifdef LARDER_TESTING
bool (*probe_hook)(const char *name);
#endif
