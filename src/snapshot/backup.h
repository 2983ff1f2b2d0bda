/* Makes a snapshot. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/snapshot/rules.h"
#include "src/snapshot/snapshot.h"
#include "src/snapshot/sources.h"

/* Zeroed, then given sources or a stream. */
struct backup_options {
    struct sources sources;
    struct rules rules;
    bool images; /* Sources are followed, and block devices among them are saved as files. */

    char *stream_name;      /* Instead of sources, one file with this name: */
    struct strings command; /* the output of this command, or standard input if there is none. */

    struct strings tags;
    const char *job;   /* May be NULL. */
    bool has_lists;    /* Some sources come from files of paths. */
    bool force;        /* Reads every file. */
    bool rotate;       /* Reads the slice of the files that is due since the job's last snapshot. */
    bool ignore_inode; /* And ctime: for file systems that keep neither. */
    bool accept_shrinkage;  /* The snapshot is not suspect, however much has vanished. */
    bool confirm_shrinkage; /* The same for what the job's last snapshot lacked. */
    bool dry_run;           /* Reads no file and stores nothing. */
    bool wants_forecast;
};

void backup_options_free(struct backup_options *options);
/* Saves the command's output, or standard input if it is empty. `name` may be NULL. */
void backup_take_stream(struct backup_options *options, const char *name,
                        const struct strings *command);
MUST_CHECK enum status backup_check_stream_name(const char *name);

struct backup_totals {
    uint64_t files, files_new, files_changed, files_unchanged, folders;
    uint64_t bytes, bytes_read;
    uint64_t excluded, problems;
};

struct backup_result {
    struct snapshot snapshot; /* To be freed. It has no id after a dry run. */
    struct backup_totals totals;
    struct draft_totals stored;
};

/* ST_OK: the snapshot is committed, though it may be partial or suspect. After a failure nothing
 * is, and the next run sends only what this one did not. */
MUST_CHECK enum status backup(struct disk *disk, struct backup_options *options,
                              const struct observer *observer, struct backup_result *out);
