/* One run of a job: its commands, the backup, retention, prune, the drill and the notices. */
#pragma once

#include "src/daemon/job_log.h"
#include "src/snapshot/prune.h"

/* Zeroed means empty. */
struct job_result {
    struct job_run run;
    struct backup_result backup; /* Free its snapshot. */
    size_t forgotten;
    bool has_pruned;
    struct prune_totals pruned;
    struct tally drilled;
};

/* ST_NO_QUORUM leaves the job due, and tells nobody: the daemon tries again as partners return.
 * A partial or suspect snapshot is ST_OK, with that outcome in the result. */
MUST_CHECK enum status job_run(struct disk *disk, const struct job *job,
                               const struct observer *observer, bool wants_forecast,
                               struct job_result *out);
