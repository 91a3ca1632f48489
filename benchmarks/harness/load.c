#include "harness/load.h"

#include <assert.h>
#include <stdatomic.h>

#include "harness/histogram.h"
#include "harness/process.h"

#define MAX_LOADS 10

/* What one worker did. */
struct tally {
    double operations;
    double timed_ns;
    int64_t ended_ns;
    double latency_ns;
    double cpu_ns;
    struct histogram bursts;
};

struct sample {
    const struct load *load;
    int64_t duration_ns;
    unsigned round;
    _Atomic int64_t began_ns; /* when the first worker did */
    atomic_uint finished;     /* workers */
    struct tally tallies[];   /* one for each */
};

static void apply_in_order(void *client, operation_fn *operation, uint32_t count)
{
    struct key keys[MAX_BURST];
    for (uint32_t next = 0; next < count;) {
        size_t burst = 0;
        while (burst < MAX_BURST && next < count)
            keys[burst++] = key_of(next++);
        operation(client, keys, burst);
    }
}

void load_fill(const struct server *server, operation_fn *operation, uint32_t keys)
{
    void *client = server->connect(server);
    apply_in_order(client, operation, keys);
    server->disconnect(client);
}

static void time_burst(const struct load *load, void *client, uint64_t *seed, struct tally *tally)
{
    struct key keys[MAX_BURST];
    (load->draw != NULL ? load->draw : keys_draw)(keys, load->burst, load->keys, seed);

    int64_t start = load->is_on_cpu_clock ? cpu_ns(0) : now_ns();
    load->operation(client, keys, load->burst);
    int64_t elapsed = (load->is_on_cpu_clock ? cpu_ns(0) : now_ns()) - start;

    tally->operations += (double)load->burst;
    tally->timed_ns += (double)elapsed;
    histogram_add(&tally->bursts, elapsed);
}

/* Workers that compute queue for a core from the start, so they share one interval. */
static int64_t begin(struct sample *sample)
{
    int64_t now = now_ns();
    int64_t first = 0;
    bool is_first = atomic_compare_exchange_strong(&sample->began_ns, &first, now);
    return is_first || sample->load->work_steps == 0 ? now : first;
}

static void run(struct sample *sample, void *client, uint64_t seed, struct tally *tally)
{
    const struct load *load = sample->load;
    int64_t due = begin(sample);
    int64_t end = due + sample->duration_ns;
    do {
        if (load->gap_ns != 0)
            sleep_until(due += load->gap_ns);
        compute(load->work_steps);
        time_burst(load, client, &seed, tally);
        tally->ended_ns = now_ns();
    } while (tally->ended_ns < end);
    tally->latency_ns = load->gap_ns == 0
                            ? tally->timed_ns / tally->operations
                            : histogram_quantile(&tally->bursts, 0.5) / (double)load->burst;
}

static void warm_up(const struct load *load, void *client, uint64_t seed)
{
    struct tally ignored = {0};
    apply_in_order(client, load->operation, load->warm_up);
    for (int64_t end = now_ns() + load->lead_ns; now_ns() < end;)
        time_burst(load, client, &seed, &ignored);
}

/* The one after the last worker is the disturbance. */
static void work(struct workers *workers, unsigned index, void *arg)
{
    struct sample *sample = arg;
    const struct load *load = sample->load;
    void *client = load->server->connect(load->server);
    if (index < load->workers)
        warm_up(load, client, ~(uint64_t)index);
    struct tally tally = {0};
    workers_await_start(workers);

    if (index == load->workers) {
        while (sample->finished < load->workers)
            load->disturbance(load, client);
    } else {
        int64_t cpu_before = cpu_ns(0);
        /* In one round, every load draws the same keys. */
        run(sample, client, (uint64_t)sample->round * MAX_WORKERS + index, &tally);
        tally.cpu_ns = (double)(cpu_ns(0) - cpu_before);
        sample->tallies[index] = tally;
        sample->finished++;
    }
    load->server->disconnect(client);
}

static int64_t server_cpu_ns(const struct server *server)
{
    return server->pid == 0 ? 0 : cpu_ns(server->pid);
}

static struct outcome take_sample(const struct load *load, int64_t duration_ns, unsigned round,
                                  struct histogram *bursts)
{
    assert(load->burst > 0 && load->burst <= MAX_BURST);
    size_t size = sizeof(struct sample) + load->workers * sizeof(struct tally);
    struct sample *sample = shared_alloc(size);
    sample->load = load;
    sample->duration_ns = duration_ns;
    sample->round = round;

    struct workers workers;
    workers_fork(&workers, load->workers + (load->disturbance != NULL), work, sample);
    int64_t cpu_before = server_cpu_ns(load->server);
    workers_run(&workers);
    if (load->settles)
        await_idle(load->server->pid);

    struct outcome outcome = {.cpu_ns = (double)(server_cpu_ns(load->server) - cpu_before)};
    double operations = 0;
    int64_t ended_ns = 0;
    for (unsigned i = 0; i < load->workers; i++) {
        const struct tally *tally = &sample->tallies[i];
        operations += tally->operations;
        ended_ns = tally->ended_ns > ended_ns ? tally->ended_ns : ended_ns;
        outcome.per_second += tally->operations / tally->timed_ns * SECOND;
        outcome.latency_ns += tally->latency_ns / load->workers;
        outcome.cpu_ns += tally->cpu_ns;
        histogram_merge(bursts, &tally->bursts);
    }
    if (load->work_steps != 0)
        outcome.per_second = operations / (double)(ended_ns - sample->began_ns) * SECOND;
    outcome.cpu_ns /= operations;
    shared_free(sample, size);
    return outcome;
}

void load_compare(const struct plan *plan, const struct load *loads, size_t count,
                  struct outcome *medians)
{
    assert(count <= MAX_LOADS && plan->rounds <= MAX_ROUNDS);
    double per_second[MAX_LOADS][MAX_ROUNDS];
    double share[MAX_LOADS][MAX_ROUNDS];
    double latency[MAX_LOADS][MAX_ROUNDS];
    double cpu[MAX_LOADS][MAX_ROUNDS];
    struct histogram bursts[MAX_LOADS] = {0};

    for (unsigned round = 0; round < plan->rounds; round++) {
        for (size_t turn = 0; turn < count; turn++) {
            size_t i = (round + turn) % count; /* nobody always goes first */
            struct outcome outcome = take_sample(&loads[i], plan->sample_ns, round, &bursts[i]);
            per_second[i][round] = outcome.per_second;
            latency[i][round] = outcome.latency_ns;
            cpu[i][round] = outcome.cpu_ns;
        }
        for (size_t i = 0; i < count; i++)
            share[i][round] = per_second[i][round] / per_second[0][round];
    }
    for (size_t i = 0; i < count; i++) {
        medians[i].per_second = median(per_second[i], plan->rounds);
        medians[i].share = median(share[i], plan->rounds);
        medians[i].latency_ns = median(latency[i], plan->rounds);
        medians[i].cpu_ns = median(cpu[i], plan->rounds);
        medians[i].spread = (struct spread){histogram_quantile(&bursts[i], 0.5),
                                            histogram_quantile(&bursts[i], 0.99),
                                            histogram_quantile(&bursts[i], 0.999)};
    }
}
