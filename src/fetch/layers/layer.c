/* The public calls that belong to no one layer. */
#include <larder/layer.h>

const larder_layer *larder_layer_shared(void)
{
    static const larder_layer shared = {.name = "shared"};
    return &shared;
}

void larder_layer_close(larder_layer *layer)
{
    if (layer != NULL && layer->close != NULL)
        layer->close(layer->self);
}
