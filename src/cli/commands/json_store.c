#include "commands/json_store.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include <larder/object.h>

#include "io/lines.h"

enum {
    /* Escapes and indentation make JSON larger than its msgpack. */
    TEXT_PER_BYTE = 16,
    TEXT_MARGIN = 1024 * 1024
};

/*
 * Jansson has no integers above INT64_MAX, so it reads every number as a double and the exact ones
 * come from the text. It keeps members in order and is told to refuse duplicates, so a walk of its
 * tree meets the numbers in the order in which the text has them.
 */
struct conversion {
    const char *rest; /* the text after the last number converted */
    msgpack_zone *zone;
};

static const char *find_number(const char *text)
{
    for (;; text++) {
        text += strcspn(text, "\"-0123456789");
        if (*text != '"')
            return text;
        for (text++; *text != '"'; text++)
            text += *text == '\\';
    }
}

static enum outcome convert_number(struct conversion *conversion, const json_t *json,
                                   msgpack_object *object)
{
    const char *text = find_number(conversion->rest);
    size_t len = strspn(text, "+-.0123456789Ee");
    conversion->rest = text + len;

    errno = 0;
    if (strspn(text, "-0123456789") < len) {
        object->type = MSGPACK_OBJECT_FLOAT64;
        object->via.f64 = json_real_value(json);
    } else if (text[0] == '-' && text[1] != '0') {
        object->type = MSGPACK_OBJECT_NEGATIVE_INTEGER;
        object->via.i64 = strtoll(text, NULL, 10);
    } else {
        object->type = MSGPACK_OBJECT_POSITIVE_INTEGER;
        object->via.u64 = strtoull(text, NULL, 10);
    }
    if (errno == 0)
        return OUTCOME_DONE;
    report("the integer %.*s does not fit in 64 bits; write it as a string, or with \".0\" to have "
           "it rounded",
           (int)len, text);
    return OUTCOME_USAGE;
}

static msgpack_object string_object(const char *text, size_t len)
{
    return (msgpack_object){MSGPACK_OBJECT_STR, .via.str = {(uint32_t)len, text}};
}

static enum outcome convert(struct conversion *conversion, json_t *json, msgpack_object *object);

static enum outcome convert_array(struct conversion *conversion, json_t *json,
                                  msgpack_object *object)
{
    size_t count = json_array_size(json);
    msgpack_object *items = msgpack_zone_malloc(conversion->zone, count * sizeof *items);
    if (items == NULL)
        return report_no_memory();
    *object = (msgpack_object){MSGPACK_OBJECT_ARRAY, .via.array = {(uint32_t)count, items}};

    enum outcome outcome = OUTCOME_DONE;
    for (size_t i = 0; i < count && outcome == OUTCOME_DONE; i++)
        outcome = convert(conversion, json_array_get(json, i), &items[i]);
    return outcome;
}

static enum outcome convert_map(struct conversion *conversion, json_t *json, msgpack_object *object)
{
    size_t count = json_object_size(json);
    msgpack_object_kv *pair = msgpack_zone_malloc(conversion->zone, count * sizeof *pair);
    if (pair == NULL)
        return report_no_memory();
    *object = (msgpack_object){MSGPACK_OBJECT_MAP, .via.map = {(uint32_t)count, pair}};

    enum outcome outcome = OUTCOME_DONE;
    for (void *member = json_object_iter(json); member != NULL && outcome == OUTCOME_DONE;
         member = json_object_iter_next(json, member), pair++) {
        const char *name = json_object_iter_key(member);
        pair->key = string_object(name, strlen(name));
        outcome = convert(conversion, json_object_iter_value(member), &pair->val);
    }
    return outcome;
}

static enum outcome convert(struct conversion *conversion, json_t *json, msgpack_object *object)
{
    if (json_is_object(json))
        return convert_map(conversion, json, object);
    if (json_is_array(json))
        return convert_array(conversion, json, object);
    if (json_is_number(json))
        return convert_number(conversion, json, object);
    if (json_is_string(json))
        *object = string_object(json_string_value(json), json_string_length(json));
    else if (json_is_boolean(json))
        *object = (msgpack_object){MSGPACK_OBJECT_BOOLEAN, .via.boolean = json_is_true(json)};
    else
        *object = (msgpack_object){MSGPACK_OBJECT_NIL};
    return OUTCOME_DONE;
}

static enum outcome store(larder *cache, const char *key, const char *text, size_t len,
                          const larder_set_options *options)
{
    if (lines_blank_length(text) == len) {
        report("the value is not JSON: it is empty");
        return OUTCOME_USAGE;
    }
    json_error_t error;
    json_t *json = json_loadb(text, len,
                              JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES |
                                  JSON_ALLOW_NUL,
                              &error);
    if (json == NULL) {
        report("the value is not JSON: line %d, column %d: %s%s", error.line, error.column,
               error.text,
               json_error_code(&error) == json_error_invalid_utf8 ? "; save it as UTF-8" : "");
        return OUTCOME_USAGE;
    }

    struct conversion conversion = {text, msgpack_zone_new(MSGPACK_ZONE_CHUNK_SIZE)};
    msgpack_object object;
    enum outcome outcome =
        conversion.zone == NULL ? report_no_memory() : convert(&conversion, json, &object);
    if (outcome == OUTCOME_DONE)
        outcome =
            report_status(cache, larder_set_object(cache, key, strlen(key), &object, options));
    msgpack_zone_free(conversion.zone);
    json_decref(json);
    return outcome;
}

static enum outcome copy_input(FILE *copy, size_t most)
{
    struct lines *lines;
    enum outcome outcome = lines_open(NULL, most, &lines);
    if (outcome != OUTCOME_DONE)
        return outcome;

    struct line line;
    for (size_t len = 0; outcome == OUTCOME_DONE && lines_next(lines, &line);) {
        len += line.len + 1;
        if (line.too_long || len > most) {
            report("the JSON is over %zu bytes, too much for the limit on a value", most);
            outcome = OUTCOME_REFUSED;
        } else {
            if (line.number > 1)
                fputc('\n', copy);
            fwrite(line.text, 1, line.len, copy);
        }
    }
    return outcome_worse(outcome, lines_close(lines));
}

enum outcome json_store(larder *cache, const char *key, const char *text,
                        const larder_set_options *options)
{
    if (text != NULL)
        return store(cache, key, text, strlen(text), options);

    char *input = NULL;
    size_t len;
    FILE *copy = open_memstream(&input, &len);
    if (copy == NULL)
        return report_no_memory();
    enum outcome outcome = copy_input(copy, larder_max_value(cache) * TEXT_PER_BYTE + TEXT_MARGIN);
    bool failed = ferror(copy) != 0;
    if (fclose(copy) != 0 || failed)
        outcome = report_no_memory();
    if (outcome == OUTCOME_DONE)
        outcome = store(cache, key, input, len, options);
    free(input);
    return outcome;
}
