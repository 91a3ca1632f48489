#include "arguments.h"

#include <math.h>

bool argument_duration(uint32_t position, double seconds, int64_t *ms)
{
    const int64_t most = LARDER_MAX_DURATION_MS / MS_PER_SECOND;
    if (!(seconds >= 0 && seconds <= (double)most)) {
        zend_argument_value_error(position, "must be from 0 to %" PRId64 " seconds", most);
        return false;
    }
    *ms = (int64_t)ceil(seconds * MS_PER_SECOND);
    return true;
}

bool argument_ttl(uint32_t position, double seconds, int64_t *ms)
{
    if (!argument_duration(position, seconds, ms))
        return false;
    *ms = *ms != 0 ? *ms : LARDER_NEVER;
    return true;
}

bool argument_bytes(uint32_t position, const zend_string *text, size_t most)
{
    if (ZSTR_LEN(text) > 0 && ZSTR_LEN(text) <= most)
        return true;
    zend_argument_value_error(position, "must be from 1 to %zu bytes long", most);
    return false;
}

bool argument_c_string(uint32_t position, const zend_string *text, size_t most)
{
    if (strlen(ZSTR_VAL(text)) == ZSTR_LEN(text))
        return argument_bytes(position, text, most);
    zend_argument_value_error(position, "must not contain any null bytes");
    return false;
}

static bool check_tag(uint32_t position, const zval *tag)
{
    if (Z_TYPE_P(tag) != IS_STRING) {
        zend_argument_type_error(position, "must hold only strings, %s found",
                                 zend_zval_type_name(tag));
        return false;
    }
    size_t len = Z_STRLEN_P(tag);
    if (len > 0 && len <= LARDER_MAX_TAG_LEN && strlen(Z_STRVAL_P(tag)) == len)
        return true;
    zend_argument_value_error(position, "must hold tags of 1 to %d bytes, with no null bytes",
                              LARDER_MAX_TAG_LEN);
    return false;
}

bool argument_tags(uint32_t position, HashTable *list, struct tags *tags)
{
    *tags = (struct tags){0};
    if (list == NULL || zend_hash_num_elements(list) == 0)
        return true;
    if (zend_hash_num_elements(list) > LARDER_MAX_TAGS) {
        zend_argument_value_error(position, "must hold at most %d tags", LARDER_MAX_TAGS);
        return false;
    }
    tags->names = safe_emalloc(zend_hash_num_elements(list), sizeof *tags->names, 0);
    zval *tag;
    ZEND_HASH_FOREACH_VAL (list, tag) {
        ZVAL_DEREF(tag);
        if (!check_tag(position, tag)) {
            tags_free(tags);
            return false;
        }
        tags->names[tags->count++] = estrdup(Z_STRVAL_P(tag));
    }
    ZEND_HASH_FOREACH_END();
    return true;
}

void tags_free(struct tags *tags)
{
    for (size_t i = 0; i < tags->count; i++)
        efree((void *)tags->names[i]);
    if (tags->names != NULL)
        efree(tags->names);
}
