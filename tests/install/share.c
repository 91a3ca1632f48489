/* Prints one entry of the cache in $LARDER_DIR and stores another. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/larder.h>

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(2, "usage: share KEY_TO_PRINT KEY_TO_STORE VALUE");

    larder *cache;
    if (larder_open(NULL, NULL, &cache) != LARDER_OK)
        errx(1, "%s", larder_errmsg(NULL));

    char value[256];
    size_t len;
    larder_status status = larder_get(cache, argv[1], strlen(argv[1]), value, sizeof value, &len);
    if (status != LARDER_OK)
        errx(1, "%s: %s", argv[1], larder_strerror(status));
    printf("%.*s\n", (int)len, value);

    if (larder_set(cache, argv[2], strlen(argv[2]), argv[3], strlen(argv[3]), NULL) != LARDER_OK)
        errx(1, "%s", larder_errmsg(cache));
    larder_close(cache);
    return EXIT_SUCCESS;
}
