#include "commands/export_format.h"

#include <jansson.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "commands/types.h"
#include "io/base64.h"
#include "io/emit_json.h"
#include "suggest.h"

/* A float is in decimal, except that only its bytes tell one NaN from another. */
static void print_value(struct typed_value value)
{
    struct float_buffer buffer;
    if (value.type == LARDER_TYPE_FLOAT && isnan(type_float(value))) {
        emit_base64("value", value.data, value.len);
        return;
    }
    value = type_format(value, &buffer);
    emit_bytes("value", value.data, value.len);
}

void record_print(const char *ns, const void *key, size_t key_len, const void *value,
                  const larder_info *info)
{
    emit_open(NULL, '{');
    emit_text("namespace", ns);
    emit_bytes("key", key, key_len);
    print_value((struct typed_value){info->type, value, info->value_len});
    emit_ms("expires_at_ms", info->expires_at_ms);
    if (info->tag_count > 0)
        emit_texts("tags", info->tags, info->tag_count);
    if (info->user_flags != 0)
        emit_uint("user_flags", info->user_flags);
    if (info->flags & LARDER_NO_DISK)
        emit_bool("no_disk", true);
    if (info->type != LARDER_TYPE_NONE)
        emit_text("type", larder_type_name(info->type));
    emit_close('}');
}

size_t record_max_line(const larder *cache)
{
    enum {
        LONGEST_ESCAPE = sizeof "\\u0000" - 1,
        NAMES =
            LARDER_MAX_NAMESPACE_LEN + LARDER_MAX_KEY_LEN + LARDER_MAX_TAGS * LARDER_MAX_TAG_LEN,
        PUNCTUATION = 4096
    };
    return LONGEST_ESCAPE * (larder_max_value(cache) + NAMES) + PUNCTUATION;
}

bool record_is_internal(const char *ns)
{
    return strncmp(ns, "larder.", strlen("larder.")) == 0;
}

struct parser {
    struct record *record;
    struct record_problem *problem;
    int64_t now_ms;
    const struct field *field;
    const char **tags;
    char *spare; /* the unused part of the record's storage */
};

/* Fields that share a `read` function say the same thing, so a line may have only one of them. */
struct field {
    const char *name;
    bool (*read)(struct parser *parser, const json_t *json);
    bool is_variant; /* in base64, or for the expiry, counted from now */
};

__attribute__((format(printf, 2, 3))) static bool refuse(struct parser *parser, const char *format,
                                                         ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(parser->problem->text, sizeof parser->problem->text, format, args);
    va_end(args);
    return false;
}

static bool expected(struct parser *parser, const char *what)
{
    return refuse(parser, "\"%s\" must be %s", parser->field->name, what);
}

static bool read_bytes(struct parser *parser, const json_t *json, const char **bytes, size_t *len)
{
    if (!json_is_string(json))
        return expected(parser, "a string");
    *len = json_string_length(json);
    if (!parser->field->is_variant)
        memcpy(parser->spare, json_string_value(json), *len);
    else if (!base64_decode(parser->spare, len, json_string_value(json), *len))
        return expected(parser, "base64");
    parser->spare[*len] = '\0';
    *bytes = parser->spare;
    parser->spare += *len + 1;
    return true;
}

static bool read_name(struct parser *parser, const json_t *json, const char **name)
{
    size_t len = 0;
    return read_bytes(parser, json, name, &len) &&
           (strlen(*name) == len || expected(parser, "free of NUL bytes"));
}

static bool read_namespace(struct parser *parser, const json_t *json)
{
    return json_is_null(json) || read_name(parser, json, &parser->record->ns);
}

static bool read_key(struct parser *parser, const json_t *json)
{
    return read_bytes(parser, json, &parser->record->key, &parser->record->key_len);
}

static bool read_value(struct parser *parser, const json_t *json)
{
    return read_bytes(parser, json, &parser->record->value, &parser->record->value_len);
}

static bool read_tags(struct parser *parser, const json_t *json)
{
    if (!json_is_array(json))
        return json_is_null(json) || expected(parser, "an array of strings");
    for (size_t i = 0; i < json_array_size(json); i++) {
        if (!json_is_string(json_array_get(json, i)))
            return expected(parser, "an array of strings");
        if (!read_name(parser, json_array_get(json, i), &parser->tags[i]))
            return false;
    }
    parser->record->options.tags = parser->tags;
    parser->record->options.tag_count = json_array_size(json);
    return true;
}

/* Tools that hold every number as a double write 5 as 5.0, or 1000 as 1e3. */
static bool is_whole(const json_t *json, int64_t most, int64_t *whole)
{
    double number = json_number_value(json);
    if (!json_is_number(json) || number < 0 || number > (double)most)
        return false;
    *whole = (int64_t)number;
    return (double)*whole == number;
}

static bool read_expiry(struct parser *parser, const json_t *json)
{
    /* Read as milliseconds this is 1973, and as seconds it is later than any entry can expire. */
    static const int64_t earliest = INT64_C(100000000000);
    int64_t ms = LARDER_NEVER;

    if (!json_is_null(json) && !is_whole(json, INT64_C(1) << 53, &ms))
        return expected(parser, "a whole number of milliseconds, or null for never");
    if (ms != LARDER_NEVER && !parser->field->is_variant) {
        if (ms < earliest)
            return expected(parser, "in milliseconds since 1970; \"ttl_ms\" counts from now");
        ms -= parser->now_ms;
    }
    parser->record->expired = ms <= 0;
    parser->record->options.ttl_ms = ms;
    return true;
}

static bool read_user_flags(struct parser *parser, const json_t *json)
{
    int64_t flags = 0;
    if (!json_is_null(json) && !is_whole(json, UINT32_MAX, &flags))
        return expected(parser, "a whole number from 0 to 4294967295");
    parser->record->options.user_flags = (uint32_t)flags;
    return true;
}

static bool read_no_disk(struct parser *parser, const json_t *json)
{
    parser->record->options.flags = json_is_true(json) ? LARDER_NO_DISK : 0;
    return json_is_boolean(json) || json_is_null(json) || expected(parser, "true or false");
}

static bool read_type(struct parser *parser, const json_t *json)
{
    return json_is_null(json) ||
           (json_is_string(json) && strlen(json_string_value(json)) == json_string_length(json) &&
            type_find(json_string_value(json), &parser->record->options.type)) ||
           expected(parser, "one of the types in `larder set --help`");
}

/* The storage has room for the eight bytes, since the line's field names took none. */
static bool convert_float(struct parser *parser)
{
    struct record *record = parser->record;
    struct typed_value value = {LARDER_TYPE_FLOAT, record->value, record->value_len};
    struct float_buffer buffer;
    const char *fault = type_parse(&value, &buffer);
    if (fault != NULL)
        return refuse(parser, "the value is %s", fault);
    record->value = memcpy(parser->spare, value.data, value.len);
    record->value_len = value.len;
    return true;
}

static const struct field fields[] = {
    {"namespace", read_namespace},
    {"namespace_base64", read_namespace, true},
    {"key", read_key},
    {"key_base64", read_key, true},
    {"value", read_value},
    {"value_base64", read_value, true},
    {"expires_at_ms", read_expiry},
    {"ttl_ms", read_expiry, true},
    {"tags", read_tags},
    {"tags_base64", read_tags, true},
    {"user_flags", read_user_flags},
    {"no_disk", read_no_disk},
    {"type", read_type},
    {NULL},
};

static bool find_field(struct parser *parser, const json_t *object, const char *name)
{
    for (const struct field *field = fields; field->name != NULL; field++) {
        if (strcmp(field->name, name) != 0)
            continue;
        parser->field = field;
        if (field->is_variant && json_object_get(object, field[-1].name) != NULL)
            return refuse(parser, "it has both \"%s\" and \"%s\"", field[-1].name, name);
        return true;
    }
    struct suggestion suggestion = {name};
    for (const struct field *field = fields; field->name != NULL; field++)
        suggest_offer(&suggestion, field->name);
    return refuse(parser, "unknown field \"%.64s\"%s", name, suggest_text(&suggestion, ""));
}

/* No string grows in decoding, and its quotes leave room for a NUL, so `len` bytes hold them all.
 */
static bool read_object(struct parser *parser, json_t *object, size_t len)
{
    size_t tags_size = sizeof(char *) * (json_array_size(json_object_get(object, "tags")) +
                                         json_array_size(json_object_get(object, "tags_base64")));
    parser->record->storage = malloc(tags_size + len);
    if (parser->record->storage == NULL)
        return refuse(parser, "out of memory");
    parser->tags = parser->record->storage;
    parser->spare = (char *)parser->record->storage + tags_size;

    for (void *member = json_object_iter(object); member != NULL;
         member = json_object_iter_next(object, member)) {
        if (!find_field(parser, object, json_object_iter_key(member)) ||
            !parser->field->read(parser, json_object_iter_value(member)))
            return false;
    }
    if (parser->record->key == NULL)
        return refuse(parser, "it has no \"key\"");
    if (parser->record->value == NULL)
        return refuse(parser, "it has no \"value\"");
    return parser->record->options.type != LARDER_TYPE_FLOAT ||
           json_object_get(object, "value") == NULL || convert_float(parser);
}

static bool refuse_syntax(struct parser *parser, const json_error_t *error)
{
    const char *advice = "";
    if (json_error_code(error) == json_error_invalid_utf8)
        advice = "; save the file as UTF-8 or UTF-16";
    else if (json_error_code(error) == json_error_premature_end_of_input)
        advice = "; an entry must be whole on one line";
    return refuse(parser, "not JSON at column %d: %s%s", error->column, error->text, advice);
}

bool record_parse(const char *line, size_t len, int64_t now_ms, struct record *record,
                  struct record_problem *problem)
{
    struct parser parser = {record, problem, now_ms};
    json_error_t error;

    *record = (struct record){0};
    if (line[0] == '[')
        return refuse(&parser, RECORD_ARRAY_ADVICE);
    if (strcmp(line, "{") == 0)
        return refuse(&parser, "an object over several lines; each must be whole on one line, as "
                               "`jq -c .` writes them");
    if (line[0] != '{')
        return refuse(&parser, "not a JSON object; each line must be one entry, or blank");
    json_t *json = json_loadb(line, len, JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &error);
    if (json == NULL)
        return refuse_syntax(&parser, &error);

    bool sound = read_object(&parser, json, len);
    json_decref(json);
    if (!sound)
        free(record->storage);
    return sound;
}
