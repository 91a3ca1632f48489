/* larder-primary: the program that the library runs for a daemon or a child. */
#include <stdio.h>

#include "launch/handoff.h"
#include "launch/process.h"
#include "launch/report.h"

#define EXIT_USAGE 2

/* Its argument, the directory, is there for `ps` to show. */
int main(void)
{
    static struct handoff handoff;
    struct launch launch;
    if (!handoff_receive(REPORT_FD, &handoff, &launch)) {
        fputs("larder-primary is started by liblarder " LARDER_VERSION
              ". To run a primary yourself, use `larder serve`.\n",
              stderr);
        return EXIT_USAGE;
    }
    report_accepted();
    process_become_primary(&launch, REPORT_FD);
}
