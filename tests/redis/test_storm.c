/* The storm, on one server that loses its data. */
#include <signal.h>

#include "storm.h"

FLEET_SUITE(storm);

static bool upset(int round)
{
    if (round % 10 == 3)
        ask("FLUSHALL");
    if (round % 10 == 5)
        ask("DEL " KEY("stamps") " " KEY("log") " " KEY("expiry"));
    if (round == 7)
        ask("SAVE");
    if (round == 17) {
        server_kill();
        server_start();
    }
    if (round == 27) {
        host_stop(c, SIGKILL);
        host_start(c);
    }
    return round < 29;
}

Test(storm, leaves_no_older_value_on_any_host_or_in_redis)
{
    hosts_start(3);
    storm_run(3, upset);
}
