/* Jobs: backups that the daemon runs daily. Each is a section of kith.conf, whose keys are the
 * flags of `kith job add`. */
#pragma once

#include "src/snapshot/flags.h"

/* Those that only jobs have. */
extern const struct flag job_flags[];

/* Zeroed means empty. */
struct job {
    char name[NAME_BYTES_MAX + 1];
    int minute; /* Of the day, by local time. */
    bool paused;
    struct strings paths, before, after;
    struct strings flags, values; /* Those of the backup, to be applied when it runs. */
    struct policy policy;
    uint64_t max_repack_bytes;
};

struct jobs {
    struct job *items;
    size_t count;
};

void jobs_free(struct jobs *jobs);
/* From the text of kith.conf. ST_USAGE names the line, and for an unknown key the nearest known
 * one. */
MUST_CHECK enum status jobs_parse(const char *text, struct jobs *out);
MUST_CHECK enum status jobs_find(const struct jobs *jobs, const char *name, const struct job **out);
/* Reads the job's files of patterns and paths, as they are now. */
MUST_CHECK enum status job_backup_options(const struct env *env, const struct job *job,
                                          struct backup_options *out);

/* `keys` and `values` are flags as they were given, and "path". Relative paths are
 * made absolute. */
MUST_CHECK enum status job_add(struct home *home, const char *name, const struct strings *keys,
                               const struct strings *values);
/* Changes only its time and paths. Where there is no such job, adds one that keeps a year. */
MUST_CHECK enum status job_set(struct home *home, const char *name, const char *at,
                               const struct strings *paths);
MUST_CHECK enum status job_remove(struct home *home, const char *name);
MUST_CHECK enum status job_set_paused(struct home *home, const char *name, bool paused);
MUST_CHECK enum status jobs_pause_all(struct buffer *text);

/* The local date, as days since 1970, on which the job was last due. A job runs once for each such
 * date, so a change of zone or of daylight saving neither skips a run nor doubles one. */
int64_t job_due_day(const struct job *job, int64_t now_ms);
