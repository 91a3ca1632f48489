/*
 * The instructions of larder_get() and all that it calls. Valgrind hides the vDSO, so the C
 * library's clock_gettime() is counted and the kernel's part of it is not.
 */
#include <err.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "groups/groups.h"
#include "harness/process.h"
#include "harness/report.h"
#include "systems/cache.h"

#define KEYS 1000
#define LAPS 100
#define TARGET 200
#define PROFILE "callgrind.out"

int instructions_hit(const char *dir, const char *ns)
{
    larder *cache;
    struct key keys[KEYS];
    cache_check(NULL, larder_open(dir, &(larder_options){.ns = ns}, &cache));
    for (uint32_t i = 0; i < KEYS; i++)
        keys[i] = key_of(i);
    cache_set_batched_with_ttl(cache, keys, KEYS);
    for (unsigned lap = 0; lap < LAPS; lap++)
        cache_get(cache, keys, KEYS);
    larder_close(cache);
    return EXIT_SUCCESS;
}

static void run_callgrind(const char *dir, const char *ns)
{
    char self[PATH_MAX];
    if (realpath("/proc/self/exe", self) == NULL)
        err(1, "cannot find this program");
    pid_t pid = process_fork();
    if (pid == 0) {
        execlp("valgrind", "valgrind", "--quiet", "--tool=callgrind", "--toggle-collect=larder_get",
               "--callgrind-out-file=" PROFILE, self, "--hits", dir, ns, (char *)NULL);
        err(1, "cannot run valgrind");
    }
    int status;
    if (waitpid(pid, &status, 0) < 0 || status != 0)
        errx(1, "callgrind failed");
}

static double instructions_for_a_hit(const struct server *cache, const char *ns)
{
    static const char label[] = "summary:";
    run_callgrind(cache->path, ns);
    FILE *profile = fopen(PROFILE, "re");
    if (profile == NULL)
        err(1, PROFILE);
    char line[256];
    double total = 0;
    while (total == 0 && fgets(line, sizeof line, profile) != NULL) {
        if (strncmp(line, label, strlen(label)) == 0)
            total = strtod(line + strlen(label), NULL);
    }
    fclose(profile);
    if (total == 0)
        errx(1, "callgrind saw no call of larder_get()");
    return total / (KEYS * LAPS);
}

void group_instructions(const struct plan *plan)
{
    (void)plan;
    struct server cache = cache_start("cache", NULL);
    double alone = instructions_for_a_hit(&cache, "default");
    larder *writer = cache_begin_buffering(&cache);
    double buffering = instructions_for_a_hit(&cache, "default");
    double named = instructions_for_a_hit(&cache, "sessions");
    larder_close(writer);
    cache_stop(&cache);

    report((struct figure){UNIT_COUNT, alone, .goal = GOAL_UNDER, .bound = TARGET}, "get");
    report((struct figure){UNIT_COUNT, buffering, .goal = GOAL_UNDER, .bound = TARGET},
           "  with a buffering worker");
    report((struct figure){UNIT_COUNT, named}, "    in a named namespace");
}
