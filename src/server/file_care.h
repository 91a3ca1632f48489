/* Keeping the primary's files sound while it runs. */
#ifndef SERVER_FILE_CARE_H
#define SERVER_FILE_CARE_H

#include "server/complaints.h"
#include "server/contents.h"
#include "server/ending.h"

/* Rewrites the control page if it has been damaged, or stops the primary if it cannot. */
void file_care_mend_control(struct cache_dir *cache_dir, struct complaints *complaints,
                            enum ending *ending);

/* Renews the times of the files that the primary cannot do without, or `wholly` of all. */
void file_care_touch_files(const struct contents *contents, bool wholly);

#endif
