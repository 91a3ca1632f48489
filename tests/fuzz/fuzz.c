/* libFuzzer's entry points. With LARDER_FUZZ_SEEDS set, the seeds are written there first. */
#include "fuzz/fuzz.h"

#include <bsd/stdlib.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>

#include "base/hash.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const char *seed_folder;
static _Atomic uint64_t random_state;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    seed_folder = getenv("LARDER_FUZZ_SEEDS");
    if (seed_folder != NULL)
        target_seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    target_run((struct bytes){data, size});
    return 0;
}

void seed_add(const char *name, struct buffer *input)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", seed_folder, name);
    FILE *file = fopen(path, "wb");
    require(file != NULL && fwrite(buffer_front(input), buffer_len(input), 1, file) == 1);
    require(fclose(file) == 0);
    buffer_free(input);
}

void fuzz_fail(const char *file, int line, const char *what)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
    abort();
}

void fuzz_rewind_random(uint64_t state)
{
    random_state = state;
}

/* Takes the place of the system's. */
void arc4random_buf(void *buf, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        uint64_t state = random_state++;
        ((uint8_t *)buf)[i] = (uint8_t)hash_bytes((struct bytes){&state, sizeof state}, 0);
    }
}

struct bytes take_bytes(struct bytes *input, size_t len)
{
    struct bytes taken = {input->data, min_u64(len, input->len)};
    if (taken.len > 0)
        *input = bytes_after(*input, taken.len);
    return taken;
}

uint64_t take_number(struct bytes *input, size_t size)
{
    uint64_t number = 0;
    bytes_copy(&number, take_bytes(input, size));
    return number;
}

void put_bytes(struct buffer *out, struct bytes bytes)
{
    require(buffer_append(out, bytes.data, bytes.len));
}

void put_number(struct buffer *out, uint64_t number, size_t size)
{
    put_bytes(out, (struct bytes){&number, size});
}

void touch(struct bytes bytes)
{
    volatile uint64_t hash = hash_bytes(bytes, 0);
    (void)hash;
}
