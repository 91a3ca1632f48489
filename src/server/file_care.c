#include "server/file_care.h"

#include <sys/stat.h>

void file_care_mend_control(struct cache_dir *cache_dir, struct complaints *complaints,
                            enum ending *ending)
{
    struct error error;
    /* Without the lock file, the page may be a successor's. */
    if (*ending != RUNNING || !cache_dir_control_differs(cache_dir) ||
        !cache_dir_is_intact(cache_dir))
        return;
    bool was_unsure = cache_dir->control_is_unsure;
    if (cache_dir_mend_control(cache_dir, &error) != LARDER_OK) {
        logger_say(complaints->logger, LARDER_LOG_ERROR,
                   "the control page is damaged, so the primary is stopping: %s", error.text);
        *ending = STOPPING;
    } else if (!was_unsure && !cache_dir->control_is_unsure) {
        complain(complaints, "the file \"" CONTROL_NAME "\" was damaged, and has been rewritten");
    }
}

void file_care_touch_files(const struct contents *contents, bool wholly)
{
    cache_dir_keep_fresh(&contents->cache_dir, wholly);
    /* Writes through a mapping do not change the times of a file on tmpfs. */
    futimens(contents->memory.region_fd, NULL);
}
