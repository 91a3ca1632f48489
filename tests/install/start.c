/* Starts a daemon in $LARDER_DIR. With the argument "stop", discards that instead. */
#include <stdio.h>
#include <string.h>

#include <larder/primary.h>

int main(int argc, char **argv)
{
    larder *cache = NULL;
    larder_status status;
    if (argc < 2 || strcmp(argv[1], "stop") != 0)
        status = larder_serve_detached(NULL, NULL, NULL);
    else if ((status = larder_open(NULL, NULL, &cache)) == LARDER_OK)
        status = larder_stop(cache, LARDER_STOP_DISCARD);
    if (status != LARDER_OK)
        fprintf(stderr, "%s\n", larder_errmsg(cache));
    larder_close(cache);
    return status != LARDER_OK;
}
