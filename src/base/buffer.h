/* A queue of bytes that grows on demand: append at the back, consume from the front. */
#ifndef BASE_BUFFER_H
#define BASE_BUFFER_H

#include "base/util.h"

/* All zero is an empty buffer. */
struct buffer {
    uint8_t *data;
    size_t start;
    size_t end;
    size_t capacity;
};

static inline size_t buffer_len(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline void *buffer_front(const struct buffer *buffer)
{
    return buffer->data == NULL ? NULL : buffer->data + buffer->start;
}

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
    if (buffer->data == NULL)
        return (struct bytes){0};
    return (struct bytes){buffer->data + buffer->start, buffer_len(buffer)};
}

bool buffer_grow(struct buffer *buffer, size_t room);

/* Makes `room` bytes writable at data + end, possibly moving the contents. False without memory. */
static inline bool buffer_reserve(struct buffer *buffer, size_t room)
{
    return (buffer->data != NULL && buffer->capacity - buffer->end >= room) ||
           buffer_grow(buffer, room);
}

static inline bool buffer_append(struct buffer *buffer, const void *data, size_t len)
{
    if (!buffer_reserve(buffer, len))
        return false;
    bytes_copy(buffer->data + buffer->end, (struct bytes){data, len});
    buffer->end += len;
    return true;
}

static inline void buffer_consume(struct buffer *buffer, size_t len)
{
    buffer->start += len;
    if (buffer->start == buffer->end)
        buffer->start = buffer->end = 0;
}

static inline void buffer_truncate(struct buffer *buffer, size_t len)
{
    buffer->end = buffer->start + len;
}

static inline void buffer_clear(struct buffer *buffer)
{
    buffer->start = buffer->end = 0;
}

void buffer_free(struct buffer *buffer);

/* Frees the memory of an empty buffer that has grown beyond `keep` bytes. */
static inline void buffer_trim(struct buffer *buffer, size_t keep)
{
    if (buffer->capacity > keep && buffer_len(buffer) == 0)
        buffer_free(buffer);
}

#endif
