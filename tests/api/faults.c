#include "api/faults.h"

#include <signal.h>
#include <stdlib.h>

#include "api/processes.h"
#include "base/probe.h"
#include "base/util.h"
#include "support/fixture.h"

struct faults *faults;

static bool strikes(struct fault *fault)
{
    static uint64_t seed = 1;
    if (fault->skip > 0) {
        fault->skip--;
        return false;
    }
    unsigned one_in = fault->one_in;
    if (fault->next > 0)
        fault->next--;
    else if (one_in == 0 || random_below(&seed, one_in) != 0)
        return false;
    fault->struck++;
    return true;
}

/* glibc counts the freed blocks in a thread's cache as in use, so measure with that cache full. */
static size_t steady_heap_in_use(void)
{
    for (size_t size = 24; size <= 1032; size += 16) {
        void *volatile blocks[7];
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            blocks[i] = malloc(size);
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            free(blocks[i]);
    }
    return heap_in_use();
}

static bool on_probe(const char *name)
{
    static bool severing;
    /* Some tests pass tens of millions of probes, and a sanitizer's strcmp() is slow. */
    if (name[0] != 'r' || name[2] != 'p')
        return false;
    if (strcmp(name, "reply.hang-up") == 0)
        return severing || strikes(&faults->hang_up);
    if (strcmp(name, "reply.drop") != 0)
        return false;

    faults->requests++;
    if (faults->wants_heap)
        faults->heap = steady_heap_in_use();
    if (strikes(&faults->crash))
        raise(SIGKILL);
    if (strikes(&faults->stall))
        raise(SIGSTOP);
    severing = strikes(&faults->sever);
    return severing || strikes(&faults->drop);
}

void faults_install(void)
{
    faults = shared_memory(sizeof *faults);
    probe_hook = on_probe;
}

size_t primary_heap(larder *handle)
{
    faults->wants_heap = true;
    stats_of(handle);
    faults->wants_heap = false;
    return faults->heap;
}
