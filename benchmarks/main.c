/* Runs groups of benchmarks. docs/benchmarks.md gives the method. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <larder/larder.h>

#include "groups/groups.h"
#include "harness/process.h"
#include "harness/report.h"
#include "harness/workload.h"

#define ONLY "--only="

static const struct group {
    const char *name;
    const char *title;
    group_fn *run;
    enum values values;
} groups[] = {
    {"busy", "A write in each request, as a share of the request rate with a mutex", group_busy},
    {"get", "Reading a key that is present, in a tight loop", group_get},
    {"instructions", "Instructions for a hit, by callgrind", group_instructions},
    {"reads", "Other reads in a tight loop, beside a plain get", group_reads},
    {"write", "Writes in a tight loop", group_write},
    {"mix", "A tight loop with 36-byte keys, 224-byte values, 13% writes, Zipf 1.2", group_mix},
    {"tails", "Sets at 10,000 a second, while the server has other work", group_tails,
     VALUES_RANDOM},
    {"nowait", "No-wait writes in a tight loop, beside a pipeline", group_nowait},
    {"quiet", "A server with little or nothing to do", group_quiet},
    {"tags", "Invalidating a tag", group_tags},
    {"capacity", "Entries with TTLs that fit", group_capacity},
    {"disk", "Reading a key from the disk tier, in the page cache, in a tight loop", group_disk,
     VALUES_RANDOM},
    {"spill", "Waiting sets that each evict an entry to disk, in a tight loop", group_spill,
     VALUES_RANDOM},
    {"restart", "A clean stop and a warm start", group_restart, VALUES_RANDOM},
    {"recovery", "Starting again after SIGKILL", group_recovery, VALUES_RANDOM},
    {"scale", "A full cache of 4G, beside one of 400M", group_scale},
    {"fetch", "A fresh hit through a fetcher, in a tight loop", group_fetch},
    {"aging", "After a long or unlucky history", group_aging},
    {"waiters", "The primary's CPU time, beside waiters and flights on other keys", group_waiters},
    {"entities", "An entity's hit in a tight loop, and an account's invalidation", group_entities},
    {"limits", "Rate limiters, with one worker in a tight loop", group_limits},
#ifdef HAS_REDIS
    {"fleet", "Two hosts that meet in Redis", group_fleet},
#endif
};

static const struct plan full = {.rounds = 7, .sample_ns = 500 * MILLISECOND, .shrink = 1};
static const struct plan quick = {
    .quick = true, .rounds = 1, .sample_ns = 20 * MILLISECOND, .shrink = 100};

static void list_groups(void)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        printf("%-14s%s\n", groups[i].name, groups[i].title);
}

static void print_help(void)
{
    printf("usage: larder-bench [--quick] [--only=PATTERN] [GROUP...]\n"
           "       larder-bench --list\n\n"
           "Runs every group, or the named ones. --quick only shows that they work.\n"
           "--only chooses rows of busy and write, as in --only='2 workers, 10 us*, set'.\n\n");
    list_groups();
}

static size_t find_group(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        if (strcmp(groups[i].name, name) == 0)
            return i;
    }
    errx(2, "no %s is called \"%s\"; see --list", name[0] == '-' ? "option or group" : "group",
         name);
}

static void describe_run(const struct plan *plan)
{
    printf("Larder %s on %ld cores: %d-byte keys, %d-byte values.\n", larder_version(),
           sysconf(_SC_NPROCESSORS_ONLN), KEY_SIZE, VALUE_SIZE);
    if (plan->quick)
        printf("This quick run only shows that the benchmarks work. Its figures mean nothing.\n");
    else
        printf("Times and rates are medians of at least %u interleaved rounds.\n", plan->rounds);
}

int main(int argc, char **argv)
{
    struct plan plan = full;
    const char *only = NULL;
    bool chosen[COUNT_OF(groups)] = {false};
    bool all = true;
    if (argc == 4 && strcmp(argv[1], "--hits") == 0)
        return instructions_hit(argv[2], argv[3]);
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0) {
            print_help();
            return EXIT_SUCCESS;
        }
        if (strcmp(argv[i], "--list") == 0) {
            list_groups();
            return EXIT_SUCCESS;
        }
        if (strcmp(argv[i], "--quick") == 0) {
            plan = quick;
            report_withhold_verdicts();
        } else if (strncmp(argv[i], ONLY, strlen(ONLY)) == 0) {
            only = argv[i] + strlen(ONLY);
        } else {
            chosen[find_group(argv[i])] = true;
            all = false;
        }
    }

    plan.only = only;
    describe_run(&plan);
    process_enter_scratch();
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        if (all || chosen[i]) {
            report_heading("%s: %s", groups[i].name, groups[i].title);
            values_choose(groups[i].values);
            groups[i].run(&plan);
        }
    }
    report_summary();
    return EXIT_SUCCESS;
}
