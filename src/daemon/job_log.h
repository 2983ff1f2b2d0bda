/* Each job's history of runs, and the day for which it has last run. */
#pragma once

#include "src/daemon/job.h"

#define JOBS_FOLDER "jobs"

enum {
    JOB_RUNS_KEPT = 400
};

enum job_outcome {
    JOB_SUCCEEDED,
    JOB_PARTIAL,
    JOB_SUSPECT,
    JOB_FAILED,
    JOB_WAITING, /* For partners. It will be tried again. */
};

const char *job_outcome_name(enum job_outcome outcome);

struct job_run {
    int64_t began_ms, ended_ms;
    enum job_outcome outcome;
    char snapshot[2 * DIGEST_BYTES + 1]; /* Or empty. */
    char message[STATUS_TEXT_MAX];
    uint64_t bytes_sent;
};

/* Zeroed means empty. */
struct job_log {
    int64_t since_ms;         /* When the job was first seen. */
    int64_t done_day;         /* As job_due_day() has it. */
    bool started;             /* The start has been announced, and the day is not ticked off yet. */
    int64_t running_since_ms; /* Not 0 during a run, and after one that was killed. */
    int64_t drilled_ms, drilled_from_kit_ms;
    struct job_run *runs; /* Oldest first. */
    size_t count;
};

void job_log_free(struct job_log *log);
/* The newest run, or NULL. It lasts until the log changes. */
const struct job_run *job_log_last(const struct job_log *log);
/* A log that is missing or damaged starts afresh, with the first run at the job's next time. */
void job_log_load(const struct home *home, const struct job *job, struct job_log *out);
/* Stores such a fresh log, unless there is one. */
MUST_CHECK enum status job_log_begin(const struct home *home, const struct job *job);
MUST_CHECK enum status job_log_store(const struct home *home, const struct job *job,
                                     const struct job_log *log);
/* Counts the day on which the job was last due at that time as done. Stores nothing. */
void job_log_tick_off(const struct job *job, struct job_log *log, int64_t time_ms);
/* Adds the run, and stores the log. One that waits takes the place of another that did. */
MUST_CHECK enum status job_log_add(const struct home *home, const struct job *job,
                                   struct job_log *log, const struct job_run *run);
MUST_CHECK enum status job_log_remove(const struct home *home, const char *name);

bool job_is_due(const struct job *job, const struct job_log *log, int64_t now_ms);
/* Has a job that is not paused begun a backup which it is yet to finish? */
bool job_is_any_unfinished(const struct home *home);
/* ST_CONFLICT if the job is running. Closing `fd` lets go. */
MUST_CHECK enum status job_lock(const struct home *home, const char *name, int *fd);
