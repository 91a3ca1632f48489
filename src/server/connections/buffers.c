#include "server/connections/buffers.h"

#include "base/clock.h"

#define RESERVED_BUDGET (64 * MIB)
#define UNRESERVED_BUDGET (16 * MIB)
#define OUTPUT_LIMIT (64 * KIB)
#define SMALL_STEP (4 * KIB)
#define BUFFER_KEPT (8 * KIB)

static bool is_short_of_room(const struct buffers *buffers)
{
    return buffers->unreserved > UNRESERVED_BUDGET;
}

size_t buffers_read_size(const struct buffers *buffers, const struct connection *connection)
{
    if (!is_short_of_room(buffers))
        return INPUT_SIZE;
    uint64_t missing =
        connection->reserved - min_u64(buffer_len(&connection->in), connection->reserved);
    return min_u64(missing + SMALL_STEP, INPUT_SIZE);
}

bool buffers_output_is_full(const struct buffers *buffers, const struct connection *connection)
{
    return connection->shared.len > 0 ||
           buffer_len(&connection->out) >= (is_short_of_room(buffers) ? SMALL_STEP : OUTPUT_LIMIT);
}

bool buffers_can_reserve(const struct buffers *buffers)
{
    return buffers->reserved < RESERVED_BUDGET;
}

bool buffers_reserve(struct buffers *buffers, struct connection *connection)
{
    struct bytes body = {0};
    frame_split(buffer_bytes(&connection->in), SIZE_MAX, &body);
    if (connection->reserved > 0 ||
        body.len <= (is_short_of_room(buffers) ? SMALL_STEP : INPUT_SIZE))
        return true;
    if (!buffers_can_reserve(buffers))
        return false;
    connection->reserved = body.len;
    buffers->reserved += body.len;
    connection->reserved_us = connection->heard_us = clock_timer_us();
    return true;
}

void buffers_end_reservation(struct buffers *buffers, struct connection *connection)
{
    buffers->reserved -= connection->reserved;
    connection->reserved = 0;
}

/* A few bytes that are left over must not keep the memory of all that came before them. */
static void shrink(struct buffer *buffer, size_t most)
{
    struct buffer small = {0};
    buffer_trim(buffer, BUFFER_KEPT);
    struct bytes left = buffer_bytes(buffer);
    if (buffer->capacity > most && buffer->capacity / 2 > left.len &&
        buffer_append(&small, left.data, left.len)) {
        buffer_free(buffer);
        *buffer = small;
    }
}

static void count(struct buffers *buffers, struct connection *connection)
{
    buffers->unreserved -= connection->buffered;
    connection->buffered =
        (connection->reserved == 0 ? connection->in.capacity : 0) + connection->out.capacity;
    buffers->unreserved += connection->buffered;
}

void buffers_trim(struct buffers *buffers, struct connection *connection)
{
    size_t most = is_short_of_room(buffers) ? BUFFER_KEPT : 4 * INPUT_SIZE;
    shrink(&connection->in, most);
    shrink(&connection->out, most);
    count(buffers, connection);
}

void buffers_free(struct buffers *buffers, struct connection *connection)
{
    buffers_end_reservation(buffers, connection);
    buffer_free(&connection->in);
    buffer_free(&connection->out);
    count(buffers, connection);
}
