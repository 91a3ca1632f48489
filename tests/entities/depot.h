/* A layer of a program's own, with tags, that a test's processes share and use in turn. */
#ifndef TESTS_ENTITIES_DEPOT_H
#define TESTS_ENTITIES_DEPOT_H

#include <larder/layer.h>

const larder_layer *depot_make(void);

#endif
