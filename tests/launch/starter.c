/* Starts a daemon in the directory that it is given, from another working directory. */
#include <unistd.h>

#include <larder/primary.h>

int main(int argc, char **argv)
{
    const larder_config config = {.memory = 1 << 20, .disk = LARDER_DISK_OFF};
    return argc != 2 || chdir("/") != 0 ||
           larder_serve_detached(argv[1], &config, NULL) != LARDER_OK;
}
