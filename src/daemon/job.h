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
    bool confirms_shrinkage; /* For one run: it is no key of kith.conf. */
    bool saves_output;       /* Of the command in `words`, which is run without a shell. */
    char *stream_name;       /* May be NULL. */
    int64_t wait_ms;
    struct strings paths, words, before, after;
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
/* In any letter case. NULL if there is none. */
struct job *jobs_lookup(const struct jobs *jobs, const char *name);
/* The same, with ST_USAGE if there is none. */
MUST_CHECK enum status jobs_find(const struct jobs *jobs, const char *name, const struct job **out);
/* Does it take sources from a file, besides its `paths`? */
bool job_has_lists(const struct job *job);
/* For this copy of the job alone: kith.conf stays as it is. */
void job_accept_shrinkage(struct job *job);
/* Reads the job's files of patterns and paths, as they are now. */
MUST_CHECK enum status job_backup_options(const struct env *env, const struct job *job,
                                          struct backup_options *out);

/* Appends the line of kith.conf for a flag as it was given, or for "path" or "word". A relative
 * path is made absolute. After a failure, `text` is to be thrown away. */
MUST_CHECK enum status job_write_key(struct buffer *text, const char *key, const char *value);

/* The local date, as days since 1970, on which the job was last due. A job runs once for each such
 * date, so a change of zone or of daylight saving neither skips a run nor doubles one. */
int64_t job_due_day(const struct job *job, int64_t now_ms);
