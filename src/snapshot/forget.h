/* Removes snapshots, by name or by a policy. */
#pragma once

#include "src/snapshot/retention.h"

/* Either `names`, or a policy with a filter. */
struct forget_options {
    struct strings names;
    struct policy policy;
    struct snapshot_filter filter;
    bool dry_run;
};

void forget_options_free(struct forget_options *options);

/* Zeroed means empty. */
struct forget_result {
    struct snapshots snapshots; /* As they were before. */
    struct verdict *verdicts;
    size_t removed;
};

void forget_result_free(struct forget_result *result);
/* Gives a verdict on each of the result's snapshots. */
MUST_CHECK enum status forget_decide(const struct forget_options *options, int64_t now_ms,
                                     struct forget_result *out);
/* Removes snapshots from the catalog. Their space is freed by prune. */
MUST_CHECK enum status forget(struct disk *disk, const struct forget_options *options,
                              struct forget_result *out);
