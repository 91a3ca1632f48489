/* A byte of settings, then what a worker sends, served by a real primary beside a sound worker. */
#include <poll.h>
#include <sys/socket.h>

#include "base/fork.h"
#include "fuzz/script.h"
#include "fuzz/stage.h"
#include "wire/transport.h"

/* Sends and receives at once, until the primary hangs up. */
static struct buffer converse(struct bytes input)
{
    struct buffer replies = {0};
    int fd = transport_connect(stage_folder.fd, stage_folder.path);
    require(fd >= 0);
    for (;;) {
        ssize_t sent = input.len > 0 ? transport_send(fd, input, NULL) : 0;
        if (sent >= 0 || (errno != EAGAIN && errno != EINTR))
            take_bytes(&input, sent >= 0 ? (size_t)sent : input.len);
        if (input.len == 0)
            shutdown(fd, SHUT_WR);
        poll(&(struct pollfd){fd, input.len > 0 ? POLLIN | POLLOUT : POLLIN}, 1, -1);

        uint8_t bytes[4 * KIB];
        ssize_t got = recv(fd, bytes, sizeof bytes, MSG_DONTWAIT);
        if (got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR))
            break;
        put_bytes(&replies, (struct bytes){bytes, got > 0 ? (size_t)got : 0});
    }
    fd_close(&fd);
    return replies;
}

static void require_well_formed(struct bytes replies)
{
    for (struct bytes body; frame_split(replies, FRAME_ALLOWANCE, &body) == FRAME_WHOLE;) {
        require(reply_decode(body, &(struct reply){0}));
        take_bytes(&replies, FRAME_HEADER + body.len);
    }
}

/* A wait for the input's own flight lasts as long as it asks, and a bar outwaits a sealed one. */
static struct buffer without_waits(struct bytes input)
{
    struct buffer output = {0};
    bool sealed = false;
    for (struct bytes body; frame_split(input, SIZE_MAX, &body) == FRAME_WHOLE;) {
        struct bytes frame = take_bytes(&input, FRAME_HEADER + body.len);
        struct request request;
        bool sound = request_decode(body, &request);
        sealed |= sound && request.op == OP_FLIGHT_SEAL;
        if (sound && request.op == OP_FLIGHT_WAIT) {
            request.ttl_ms = min_i64(request.ttl_ms, 0);
            require(request_encode(&output, &request));
        } else if (!sound || request.op != OP_FLIGHT_BAR || !sealed) {
            put_bytes(&output, frame);
        }
    }
    put_bytes(&output, input);
    return output;
}

void target_run(struct bytes input)
{
    unsigned settings = (unsigned)take_number(&input, 1);
    stage_reset();
    larder *host = stage_open(settings);
    struct buffer requests = without_waits(input);
    struct buffer replies = converse(buffer_bytes(&requests));
    buffer_free(&requests);
    require_well_formed(buffer_bytes(&replies));
    buffer_free(&replies);

    /* If the input stopped the primary, this starts another. */
    larder *cache = stage_open(settings);
    stage_exercise(cache);
    larder_close(cache);
    larder_close(host);
    require_ok(NULL, larder_check(stage_folder.path, NULL, NULL));
}

static struct buffer conversation(unsigned settings)
{
    struct buffer input = {0};
    put_number(&input, settings, 1);
    script_write(&input);
    return input;
}

/* Ids are drawn at random, but alike each time. */
static int64_t first_flight(struct bytes input)
{
    stage_reset();
    larder *host = stage_open((unsigned)take_number(&input, 1));
    struct buffer replies = converse(input);
    larder_close(host);

    struct reply last = {0};
    struct bytes rest = buffer_bytes(&replies);
    for (struct bytes body; frame_split(rest, SIZE_MAX, &body) == FRAME_WHOLE;) {
        require(reply_decode(body, &last));
        take_bytes(&rest, FRAME_HEADER + body.len);
    }
    buffer_free(&replies);
    require(last.status == LARDER_OK);
    return last.value >> 1;
}

static void seed_flights(void)
{
    const struct bytes key = bytes_of("a");
    const struct request begin = {OP_FLIGHT_BEGIN, .key = key, .tags = {"red", sizeof "red"}};
    struct buffer input = {0};
    put_number(&input, 0, 1);
    script_add(&input, (struct request){OP_HELLO, .protocol = PROTOCOL_VERSION, .session = 7});
    script_add(&input, begin);

    int64_t flight = first_flight(buffer_bytes(&input));
    const struct request requests[] = {
        begin,
        {OP_FLIGHT_ASK, .key = key, .flags = ASK_RUNNING},
        {OP_FLIGHT_BAR, .ns = key, .key = key, .flags = BAR_NAMESPACE},
        {OP_FLIGHT_SEAL, .key = key, .flight = flight},
        {OP_FLIGHT_END, .key = key, .flight = flight, .value = key, .effect = 1},
        {OP_FLIGHT_WAIT, .key = key, .flight = flight},
    };
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        script_add(&input, requests[i]);
    seed_add("flights", &input);
}

void target_seed(void)
{
    struct buffer input = conversation(SETTING_NO_DISK);
    script_add(&input, (struct request){OP_STOP, .flags = LARDER_STOP_DISCARD});
    seed_add("discard", &input);

    input = conversation(SETTING_FEW_ENTRIES);
    seed_add("both-tiers", &input);

    static const char compressible[300];
    input = conversation(SETTING_FEW_ENTRIES | SETTING_LEAST_DISK);
    for (const char *key = "wxyz"; *key != '\0'; key++)
        script_add(&input, (struct request){OP_SET, .key = {key, 1},
                                            .value = {compressible, sizeof compressible}});
    script_add(&input, (struct request){OP_STOP});
    seed_add("stop", &input);
    seed_flights();
}
