/* The options of backups and policies by name, so that the command line and jobs read
 * them alike. */
#pragma once

#include "src/snapshot/backup.h"
#include "src/snapshot/retention.h"

/* A table of these ends with one that has no name. */
struct flag {
    const char *name;
    const char *argument; /* What its value is called, or NULL if it takes none. */
    const char *help;
};

extern const struct flag backup_flags[], policy_flags[];

const struct flag *flag_find(const struct flag *table, const char *name);

/* Each fails with ST_USAGE. A flag that takes no value is given "true" or "false". */
MUST_CHECK enum status backup_flag_set(const struct env *env, struct backup_options *options,
                                       const char *name, const char *value);
MUST_CHECK enum status policy_flag_set(struct policy *policy, const char *name, const char *value);
MUST_CHECK enum status grouping_parse(const char *text, unsigned *grouping);
