/* The statistics of the whole cache. */
#ifndef CLI_COMMANDS_STATS_H
#define CLI_COMMANDS_STATS_H

#include "command.h"

command_fn stats_run;
glossary_fn stats_glossary;

/* As larder_get_stats(), but the handle that asks does not count as a worker. */
larder_status stats_observe(larder *cache, larder_stats *stats);

/* The first for any unit but LARDER_UNIT_RATIO, and the second for that. */
uint64_t stats_number(const larder_stats *stats, const larder_field *field);
double stats_ratio(const larder_stats *stats, const larder_field *field);

/* The length of the field's name without "_ms", for where it is shown in another unit. */
int stats_stem_length(const larder_field *field);

/* Every statistic, as members of the JSON object that is open. */
void stats_emit(const larder_stats *stats);

#endif
