#include "suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum {
    MAX_COMPARED = 40,
    /* Costs. People drop and swap letters more often than they hit a wrong one. */
    SLIP = 2,
    WRONG_LETTER = 3
};

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* The cheapest way to turn one into the other by adding, dropping, changing and swapping. */
static size_t distance_between(const char *a, const char *b)
{
    size_t a_len = strnlen(a, MAX_COMPARED);
    size_t b_len = strnlen(b, MAX_COMPARED);
    size_t cost[MAX_COMPARED + 1][MAX_COMPARED + 1] = {{0}};

    for (size_t i = 0; i <= a_len; i++) {
        for (size_t j = 0; j <= b_len; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (i + j) * SLIP;
                continue;
            }
            cost[i][j] = least(least(cost[i - 1][j], cost[i][j - 1]) + SLIP,
                               cost[i - 1][j - 1] + (same(a[i - 1], b[j - 1]) ? 0 : WRONG_LETTER));
            if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
                cost[i][j] = least(cost[i][j], cost[i - 2][j - 2] + SLIP);
        }
    }
    return cost[a_len][b_len];
}

/* "snap" for "snapshot", or "max-memory" for "memory". */
static bool is_part_of(const char *part, const char *whole)
{
    return strlen(part) >= 3 && strcasestr(whole, part) != NULL;
}

void suggest_offer(struct suggestion *suggestion, const char *name)
{
    size_t distance = distance_between(suggestion->typed, name);
    if (is_part_of(suggestion->typed, name) || is_part_of(name, suggestion->typed))
        distance = least(distance, WRONG_LETTER);
    if (suggestion->nearest == NULL || distance < suggestion->distance) {
        suggestion->nearest = name;
        suggestion->distance = distance;
    }
}

const char *suggest_text(struct suggestion *suggestion, const char *prefix)
{
    if (suggestion->nearest == NULL || suggestion->distance > strlen(suggestion->typed))
        return "";
    snprintf(suggestion->text, sizeof suggestion->text, "; did you mean \"%s%s\"?", prefix,
             suggestion->nearest);
    return suggestion->text;
}
