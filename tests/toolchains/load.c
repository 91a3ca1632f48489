/*
 * Loads modules as an interpreter does, with every name resolved, and runs the last one's smoke().
 *
 * usage: load MODULE... -- DIRECTORY PRIMARY_PROGRAM
 */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    if (argc < 5 || strcmp(argv[argc - 3], "--") != 0) {
        fputs("usage: load MODULE... -- DIRECTORY PRIMARY_PROGRAM\n", stderr);
        return 2;
    }
    void *module = NULL;
    for (int i = 1; i < argc - 3; i++) {
        module = dlopen(argv[i], RTLD_NOW);
        if (module == NULL) {
            fprintf(stderr, "load: %s\n", dlerror());
            return 1;
        }
    }
    void (*smoke)(const char *, const char *) = dlsym(module, "smoke");
    if (smoke == NULL) {
        fprintf(stderr, "load: %s\n", dlerror());
        return 1;
    }
    smoke(argv[argc - 2], argv[argc - 1]);
    return 0;
}
