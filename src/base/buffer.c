#include "base/buffer.h"

#include <stdlib.h>

bool buffer_grow(struct buffer *buffer, size_t room)
{
    size_t len = buffer_len(buffer);
    if (room > SIZE_MAX / 4 - len)
        return false;

    /* Slide only when that frees as much as it moves, which keeps appending linear. */
    if (buffer->data != NULL && buffer->start >= len) {
        memmove(buffer->data, buffer->data + buffer->start, len);
        buffer->start = 0;
        buffer->end = len;
        if (buffer->capacity - len >= room)
            return true;
    }

    size_t capacity = max_u64(max_u64(256, buffer->capacity * 2), buffer->end + room);
    uint8_t *data = realloc(buffer->data, capacity);
    if (data == NULL)
        return false;
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
