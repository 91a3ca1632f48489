#include "store/reader_find.h"

#include "store/liveness.h"

bool reader_find(const struct region *region, const struct name *name, int64_t now,
                 struct match *seen)
{
    for (;;) {
        /* Before the slot, so that whatever that sweep removed is gone from it. Pairs with sweep.c.
         */
        uint64_t swept = LOAD_ACQUIRE(region->header->swept);
        if (!reader_locate(region, name, seen))
            return false;
        if (now < seen->entry.expires &&
            (name->kind != KIND_ENTRY || liveness_is_clear(region, &seen->entry, swept)))
            return true;

        PROBE("read.doubtful");
        struct stamp_range range = {
            .after = LOAD_ACQUIRE(region->header->swept),
            .upto = LOAD_ACQUIRE(region->header->last_kill),
        };
        bool live = now < seen->entry.expires && !liveness_killed(region, &seen->entry, &range);
        /*
         * The judgement counts only if the entry is still indexed. Otherwise "dead" may be about a
         * value that has been replaced, and "live" may rest on a stamp dropped after its sweep.
         */
        if (reader_current(region, seen))
            return live;
    }
}
