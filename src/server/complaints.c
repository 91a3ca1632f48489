#include "server/complaints.h"

#include "base/clock.h"

#define COMPLAINT_US 1000000

void complain(struct complaints *complaints, const char *text)
{
    int64_t now_us = clock_timer_us();
    if (now_us < complaints->next_us)
        return;
    complaints->next_us = now_us + COMPLAINT_US;
    logger_say(complaints->logger, LARDER_LOG_WARNING, "%s", text);
}
