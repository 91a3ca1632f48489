#include "harness/mix.h"

#include <err.h>
#include <math.h>
#include <stdlib.h>

#define ZIPF_EXPONENT 1.2
#define WRITE_SHARE 0.13
#define READ_MARK '?' /* in place of a key's last byte */

/* Coprime to every range in use, so that popular keys are not neighbours in the order of filling.
 */
#define SCATTER UINT64_C(2654435761)

static double *cumulative;

void mix_prepare(uint32_t range)
{
    free(cumulative);
    if ((cumulative = calloc(range, sizeof *cumulative)) == NULL)
        err(1, "calloc");
    double sum = 0;
    for (uint32_t rank = 0; rank < range; rank++)
        cumulative[rank] = sum += pow(rank + 1, -ZIPF_EXPONENT);
}

static uint32_t rank_at(double share, uint32_t range)
{
    uint32_t low = 0;
    for (uint32_t high = range - 1; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        if (cumulative[middle] < share * cumulative[range - 1])
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void mix_draw(struct key *keys, size_t count, uint32_t range, uint64_t *seed)
{
    for (struct key *key = keys; key < keys + count; key++) {
        *key = key_of((uint32_t)(rank_at(random_share(seed), range) * SCATTER % range));
        if (random_share(seed) >= WRITE_SHARE)
            key->bytes[KEY_SIZE - 1] = READ_MARK;
    }
}

void mix_run(const struct mix_calls *calls, void *client, const struct key *keys, size_t count)
{
    char name[MIX_KEY_SIZE + 1] = "00000000:timeline:home:user:entry:v1";
    char value[MIX_VALUE_SIZE];
    memset(value, 'v', sizeof value);
    for (const struct key *key = keys; key < keys + count; key++) {
        memcpy(name, key->bytes, KEY_DIGITS);
        if (key->bytes[KEY_SIZE - 1] != READ_MARK) {
            memcpy(value, name, KEY_DIGITS);
            calls->set(client, name, value);
        } else if (calls->get(client, name, value) != MIX_VALUE_SIZE ||
                   memcmp(value, name, KEY_DIGITS) != 0) {
            errx(1, "%s: get %s: wrong value", calls->name, name);
        }
    }
}
