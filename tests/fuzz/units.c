/* Durations, sizes and the other settings, as text. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/primary.h>

#include "disk/tier_plan.h"
#include "fuzz/fuzz.h"

static bool was_accepted(larder_status status)
{
    if (status == LARDER_OK)
        return true;
    require(status == LARDER_INVALID || status == LARDER_TOO_LARGE);
    require(larder_errmsg(NULL)[0] != '\0' && strchr(larder_errmsg(NULL), '\n') == NULL);
    return false;
}

/* Catches a number that wrapped around: no unit makes one smaller. */
static void require_at_least_the_number(const char *text, uint64_t result)
{
    const char *digits = text + strspn(text, " \t\r\n");
    require(*digits == '.' || strtoull(digits, NULL, 10) <= result);
}

static void try_duration(const char *text)
{
    int64_t ms;
    int64_t again;
    char shown[LARDER_DURATION_SIZE];
    if (!was_accepted(larder_parse_duration(text, &ms)))
        return;
    require(ms >= 0 && ms <= LARDER_MAX_DURATION_MS);
    require_at_least_the_number(text, (uint64_t)ms);
    require(larder_parse_duration(larder_format_duration(ms, shown), &again) == LARDER_OK);
    require(again == ms);
}

static void try_size(const char *text)
{
    uint64_t bytes;
    uint64_t again;
    char shown[24];
    if (!was_accepted(larder_parse_size(text, &bytes)))
        return;
    require_at_least_the_number(text, bytes);
    snprintf(shown, sizeof shown, "%" PRIu64, bytes);
    require(larder_parse_size(shown, &again) == LARDER_OK && again == bytes);
}

/* One value for each setting, between commas. What passes must give a layout that can be used. */
static void try_settings(char *text)
{
    larder_config config = {0};
    const larder_setting *setting;
    for (size_t i = 0; text != NULL && (setting = larder_config_setting(i)) != NULL; i++)
        was_accepted(larder_config_set(&config, setting->name, strsep(&text, ",")));

    struct plan plan;
    struct tier_plan tier_plan;
    struct error error;
    if (plan_make(&plan, &config, &error) != LARDER_OK ||
        tier_plan_make(&tier_plan, &plan, config.disk, &error) != LARDER_OK)
        return;
    struct header header = layout_header(&plan.shape, 1, 0);
    struct extents at = layout_extents(&plan.shape);
    require(layout_check(&header, at.file_size, &error) == LARDER_OK);
    require(at.file_size - layout_disk_memory(&plan.shape) + at.hints_size <= plan.memory);
}

void target_run(struct bytes input)
{
    char *text = strndup(input.data, input.len);
    require(text != NULL);
    try_duration(text);
    try_size(text);
    try_settings(text);
    free(text);
}

void target_seed(void)
{
    static const char *const texts[] = {
        "90",
        "1.5h",
        " 250 MS ",
        "365d",
        "1d 2h30m",
        ".25KiB",
        "1048576G",
        "18446744073709551616",
        "4M,1000,64K,5m,off,100,16,staff,tmp,off",
        "1G,1,1M,never,256G,1,65536,0,0,50",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct buffer input = {0};
        put_bytes(&input, bytes_of(texts[i]));
        seed_add((char[]){(char)('a' + i), '\0'}, &input);
    }
}
