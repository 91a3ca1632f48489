/*
 * Seeded traffic against ideal limiters, which keep every admission and are written from the
 * textbook definitions. The bounds are those of docs/limits.md.
 */
#include "limits/limiter.h"

#define STEPS 400
#define HANDLES 3
#define MOST_BURST 200

static uint64_t seed = 7;

/* Times count from the start of the test. */
static int64_t now;

static struct ideal {
    larder_rate rate;
    int64_t capacity;
    struct {
        int64_t time;
        int64_t permits;
    } log[STEPS];
    size_t len;
    int64_t window_end; /* fixed */
    int64_t forks;      /* that made requests in this window */
    int64_t arrival;    /* GCRA's theoretical arrival time, multiplied by the limit */
} ideal;

static void begin(larder_rate rate)
{
    ideal = (struct ideal){rate, (int64_t)(rate.burst != 0 ? rate.burst : rate.limit)};
    assert_ok(larder_flush_all(cache));
}

static void pass_time(int64_t most)
{
    uint64_t kind = random_below(&seed, 64);
    int64_t bound = kind == 0 ? 2 * ideal.rate.period_ms : kind < 16 ? 0 : most;
    int64_t ms = (int64_t)random_below(&seed, (uint64_t)bound + 1);
    time_advance(ms);
    now += ms;
}

static int64_t admitted_after(int64_t time)
{
    int64_t sum = 0;
    for (size_t i = ideal.len; i > 0 && ideal.log[i - 1].time > time; i--)
        sum += ideal.log[i - 1].permits;
    return sum;
}

static int64_t remaining_at(int64_t time)
{
    int64_t period = ideal.rate.period_ms;
    if (ideal.rate.algorithm == LARDER_SLIDING_WINDOW)
        return ideal.capacity - admitted_after(time - period);
    if (ideal.rate.algorithm == LARDER_FIXED_WINDOW)
        return ideal.capacity -
               (time < ideal.window_end ? admitted_after(ideal.window_end - period - 1) : 0);
    int64_t ahead = max_i64(ideal.arrival - time * (int64_t)ideal.rate.limit, 0);
    return (ideal.capacity * period - ahead) / period;
}

static void admit(int64_t cost)
{
    check(remaining_at(now) >= cost, "too many at %lld, by algorithm %d", (long long)now,
          ideal.rate.algorithm);
    if (ideal.len == 0 || ideal.log[ideal.len - 1].time != now)
        ideal.log[ideal.len++].time = now;
    ideal.log[ideal.len - 1].permits += cost;
    if (now >= ideal.window_end) {
        ideal.window_end = now + ideal.rate.period_ms;
        ideal.forks = 0;
    }
    ideal.arrival =
        max_i64(ideal.arrival, now * (int64_t)ideal.rate.limit) + cost * ideal.rate.period_ms;
}

/* How late a sliding window may give a permit back. */
static int64_t coarseness(void)
{
    bool is_coarse = ideal.rate.algorithm == LARDER_SLIDING_WINDOW && ideal.rate.limit > 16;
    return is_coarse ? ideal.rate.period_ms / 16 : 0;
}

SERVED_SUITE(model);

/* ---- Exact mode ----------------------------------------------------------------------------- */

static void assert_wait(int64_t ms, int64_t permits)
{
    check(remaining_at(now + ms) >= permits, "%lld is too soon", (long long)ms);
    check(ms == 0 || remaining_at(now + ms - 1 - coarseness()) < permits, "%lld is too late",
          (long long)ms);
}

static void request_exactly(larder *handle)
{
    int64_t most = random_below(&seed, 8) == 0 ? ideal.capacity : ideal.capacity / 8 + 1;
    int64_t cost = 1 + (int64_t)random_below(&seed, (uint64_t)most);
    larder_decision decision = take(handle, ideal.rate, (larder_limit_options){(uint64_t)cost});
    if (decision.admitted) {
        admit(cost);
    } else {
        check(remaining_at(now - coarseness()) < cost, "refused at %lld", (long long)now);
        assert_wait(decision.retry_ms, cost);
    }
    check((int64_t)decision.remaining <= remaining_at(now) &&
          (int64_t)decision.remaining >= remaining_at(now - coarseness()));
    assert_wait(decision.reset_ms, ideal.capacity);
}

Test(model, exact_mode_answers_as_an_ideal_limiter_would)
{
    const larder_rate rates[] = {
        {1, 7},
        {50, 1000},
        {1, 50, LARDER_SLIDING_WINDOW},
        {16, 1000, LARDER_SLIDING_WINDOW},
        {17, 33, LARDER_SLIDING_WINDOW},
        {60, 1000, LARDER_SLIDING_WINDOW},
        {7, 1000, LARDER_GCRA},
        {3, 100, LARDER_GCRA, 40},
        {1000, 70, LARDER_GCRA, 90},
    };
    larder *handles[] = {cache, attach((larder_options){0})};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        begin(rates[i]);
        for (int step = 0; step < STEPS; step++) {
            pass_time(rates[i].period_ms / 16 + 2);
            request_exactly(handles[step % 2]);
        }
    }
}

/* ---- Batches -------------------------------------------------------------------------------- */

struct burst {
    larder_limit_options options;
    size_t count;
    bool admitted[MOST_BURST];
};

static void send_burst(larder *handle, struct burst *burst)
{
    for (size_t i = 0; i < burst->count; i++)
        burst->admitted[i] = take(handle, ideal.rate, burst->options).admitted;
}

/* Whether the admissions of some span, with all that batches may waste, leave less than `cost`. */
static bool is_excused(int64_t cost, int64_t batch)
{
    int64_t period = ideal.rate.period_ms;
    int64_t limit = (int64_t)ideal.rate.limit;
    if (ideal.rate.algorithm == LARDER_FIXED_WINDOW)
        return remaining_at(now) < cost + (HANDLES + ideal.forks) * batch;

    int64_t room = ideal.capacity - HANDLES * batch - cost;
    int64_t delay = max_i64(min_i64(ideal.capacity * period / limit / 16, 200), 2);
    if (ideal.rate.algorithm == LARDER_SLIDING_WINDOW)
        return admitted_after(now - period - coarseness() - delay) * 9 / 8 > room;
    int64_t admitted = 0;
    for (size_t i = ideal.len; i-- > 0;) {
        admitted += ideal.log[i].permits;
        int64_t span = max_i64(now - ideal.log[i].time - delay, 0);
        if (admitted * 9 / 8 * period > room * period + span * limit)
            return true;
    }
    return false;
}

/* Returns how many were refused. */
static unsigned judge(const struct burst *burst)
{
    unsigned refused = 0;
    for (size_t i = 0; i < burst->count; i++) {
        if (burst->admitted[i])
            admit((int64_t)burst->options.cost);
        else if (refused++ == 0)
            check(is_excused((int64_t)burst->options.cost, (int64_t)burst->options.batch),
                  "too few at %lld, by algorithm %d", (long long)now, ideal.rate.algorithm);
    }
    return refused;
}

Test(model, batches_never_admit_too_many_and_fall_short_only_within_the_bound)
{
    const struct {
        larder_rate rate;
        uint64_t batch;
        int64_t most_gap_ms;
    } cases[] = {
        {{3000, 1000}, 40, 20},
        {{3000, 1000, LARDER_SLIDING_WINDOW}, 40, 20},
        {{1000, 20, LARDER_SLIDING_WINDOW}, 20, 1},
        {{3000, 1000, LARDER_GCRA}, 40, 20},
        {{600000, 60000, LARDER_GCRA, 800}, 30, 12}, /* a burst that comes back in a moment */
    };
    larder *handles[HANDLES] = {cache, attach((larder_options){0}), attach((larder_options){0})};
    struct burst *burst = shared_memory(sizeof *burst);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t sent = 0;
        uint64_t refused = 0;
        begin(cases[i].rate);
        unsigned requests = faults->requests;
        for (int step = 0; step < STEPS; step++) {
            larder *handle = handles[random_below(&seed, HANDLES)];
            pass_time(cases[i].most_gap_ms);
            *burst = (struct burst){{step % 5 == 0 ? 3 : 1, .batch = cases[i].batch},
                                    1 + random_below(&seed, MOST_BURST)};
            pid_t child = step % 40 == 39 ? child_fork() : -1;
            if (child <= 0)
                send_burst(handle, burst);
            if (child == 0)
                child_exit();
            if (child > 0)
                child_join(child);
            refused += judge(burst);
            ideal.forks += child > 0;
            sent += burst->count;
        }
        requests = faults->requests - requests;
        check(refused > sent / 50 && requests < (sent - refused) / 2,
              "case %zu sent %d, of which %d were refused and %u reached the primary", i, (int)sent,
              (int)refused, requests);
    }
}
