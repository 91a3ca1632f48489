#include "client/write.h"

#include "base/types.h"
#include "client/follow.h"
#include "store/limits.h"

larder_status write_join_tags(struct link *link, const char *const *tags, size_t count,
                              struct bytes *joined)
{
    *joined = (struct bytes){0};
    if (count == 0)
        return LARDER_OK;
    if (tags == NULL)
        return FAIL_NULL(link, "the list of tags");

    struct buffer *list = &link->joined;
    buffer_clear(list);
    for (size_t i = 0; i < count; i++) {
        if (tags[i] == NULL)
            return FAIL_NULL(link, "a tag");
        struct bytes tag = bytes_of(tags[i]);
        TRY(limit_length("tag", tag, 1, LARDER_MAX_TAG_LEN, &link->error));
        if (!buffer_append(list, tag.data, tag.len + 1))
            return FAIL_MEMORY(&link->error);
    }
    *joined = buffer_bytes(list);
    return LARDER_OK;
}

static larder_status prepare_set(struct link *link, const larder_write *write,
                                 struct request *request)
{
    static const larder_set_options defaults;
    static const enum condition conditions[] = {
        [LARDER_OP_SET] = IF_ANY,
        [LARDER_OP_ADD] = IF_ABSENT,
        [LARDER_OP_REPLACE] = IF_PRESENT,
        [LARDER_OP_CAS] = IF_VERSION,
    };
    const larder_set_options *options = write->set_options != NULL ? write->set_options : &defaults;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_set_options");
    if (options->flags & ~(LARDER_NO_DISK | LARDER_SET_KEEP_EXPIRY | LARDER_SET_NO_EVICT))
        return FAIL(&link->error, LARDER_INVALID, "larder_set_options.flags has unknown bits");

    request->op = OP_SET;
    request->value = (struct bytes){write->value, write->value_len};
    request->ttl_ms = options->ttl_ms;
    request->user_flags = options->user_flags;
    request->type = options->type;
    request->flags = options->flags;
    request->condition = conditions[write->op];
    request->version = (int64_t)write->version;
    TRY(write_join_tags(link, options->tags, options->tag_count, &request->tags));
    struct entry entry = {
        .name = {.ns = request->ns, .key = request->key},
        .value = request->value,
        .tags = request->tags,
        .tag_count = (uint32_t)min_u64(options->tag_count, UINT32_MAX),
    };
    TRY(limit_entry(&link->view.region.shape, &entry, &link->error));
    return type_check(options->type, request->value, &link->error);
}

static larder_status prepare_incr(struct link *link, const larder_write *write,
                                  struct request *request)
{
    const larder_incr_options *options = write->incr_options;
    request->op = OP_INCR;
    request->delta = write->delta;
    if (options == NULL)
        return LARDER_OK;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_incr_options");
    if (options->flags & ~LARDER_INCR_IF_PRESENT)
        return FAIL(&link->error, LARDER_INVALID, "larder_incr_options.flags has unknown bits");

    request->flags = options->flags;
    request->ttl_ms = options->ttl_if_new_ms;
    request->idempotency_key =
        (struct bytes){options->idempotency_key, options->idempotency_key_len};
    /* A key given without its length would silently protect nothing. */
    return limit_length("idempotency key", request->idempotency_key,
                        options->idempotency_key != NULL, LARDER_MAX_KEY_LEN, &link->error);
}

larder_status write_prepare_tags(struct link *link, const char *const *tags, size_t count,
                                 struct request *request)
{
    TRY(write_join_tags(link, tags, count, &request->tags));
    return limit_length("list of tags", request->tags, 0, link->view.region.shape.record_limit,
                        &link->error);
}

larder_status write_prepare(larder *cache, const larder_write *write, struct request *request)
{
    struct link *link = cache->link;
    /* The limits are the primary's, and a restarted one may have others. */
    if (!view_is_leased(&link->view, region_now(&link->view.region)))
        follow_refresh(link);

    *request = (struct request){.ns = cache->ns};
    if (write->op == LARDER_OP_INVALIDATE) {
        request->op = OP_INVALIDATE;
        return write_prepare_tags(link, write->tags, write->tag_count, request);
    }
    request->key = (struct bytes){write->key, write->key_len};
    if (write->op == LARDER_OP_FLUSH) {
        request->op = OP_FLUSH;
        return limit_length("prefix", request->key, 0, LARDER_MAX_KEY_LEN, &link->error);
    }
    TRY(limit_key(request->key, &link->error));

    switch (write->op) {
    case LARDER_OP_SET:
    case LARDER_OP_ADD:
    case LARDER_OP_REPLACE:
    case LARDER_OP_CAS:
        TRY(prepare_set(link, write, request));
        break;
    case LARDER_OP_INCR:
        TRY(prepare_incr(link, write, request));
        break;
    case LARDER_OP_TOUCH:
        request->op = OP_TOUCH;
        request->ttl_ms = write->ttl_ms;
        break;
    case LARDER_OP_DELETE:
        request->op = OP_DELETE;
        break;
    default:
        return FAIL(&link->error, LARDER_INVALID, "larder_write.op is %u, which means nothing",
                    (unsigned)write->op);
    }
    return limit_ttl("TTL", request->ttl_ms, &link->error);
}
