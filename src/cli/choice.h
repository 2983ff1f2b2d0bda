/* The snapshot, and the place in it, that an operand like SNAP[:PATH] names. */
#pragma once

#include "src/cli/cli.h"

/* Zeroed means empty. */
struct choice {
    const struct env *env;
    struct snapshots all;
    struct snapshot_filter filter;
    const struct snapshot *snapshot;
    char *path; /* Absolute; "/" if none was given. */
};

/* Catches up, and loads the snapshots and the filter that the flags give. */
MUST_CHECK enum status choice_load(struct cli *cli, struct choice *out);
/* `within`, which may be NULL, is a further path below the operand's. */
MUST_CHECK enum status choice_make(struct choice *choice, const char *operand, const char *within);
/* Only the path, for the caller to free. */
char *choice_path(const char *operand, const char *within);
void choice_free(struct choice *choice);
