/* One entry as one line of JSON: what `export` writes and `import` reads. */
#ifndef CLI_COMMANDS_EXPORT_FORMAT_H
#define CLI_COMMANDS_EXPORT_FORMAT_H

#include <stdbool.h>

#include <larder/larder.h>

#define RECORD_ARRAY_ADVICE "an array; give one object a line, as `jq -c '.[]'` writes them"

struct record {
    const char *ns; /* NULL if the line names none */
    const char *key;
    size_t key_len;
    const char *value;
    size_t value_len;
    larder_set_options options;
    bool expired;
    void *storage; /* what the pointers point into; the caller frees it */
};

struct record_problem {
    char text[256];
};

void record_print(const char *ns, const void *key, size_t key_len, const void *value,
                  const larder_info *info);

/* If the line is not a record, explains why and leaves nothing to free. */
bool record_parse(const char *line, size_t len, int64_t now_ms, struct record *record,
                  struct record_problem *problem);

/* The longest line that an entry of this cache can need. */
size_t record_max_line(const larder *cache);

/* Whether the namespace holds the library's own state, such as that of rate limiters. */
bool record_is_internal(const char *ns);

#endif
