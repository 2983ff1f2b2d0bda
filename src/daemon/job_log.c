/* A small file in the home for each job. */
#include "src/daemon/job_log.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>

enum {
    LOG_FORMAT = 1,
    /* Travelling west sets the date back by a day at most. More means that the clock was wrong. */
    DAYS_AHEAD_MAX = 2,
};

struct log_name {
    char text[48];
};

const char *job_outcome_name(enum job_outcome outcome)
{
    static const char *const names[] = {"succeeded", "partial", "suspect", "failed", "waiting"};

    return names[outcome];
}

/* From the home, so it starts with JOBS_FOLDER and a slash. */
static struct log_name name_of(const char *job, const char *suffix)
{
    char folded[NAME_BYTES_MAX + 1] = "";
    struct log_name name;

    for (size_t i = 0; job[i] && i < NAME_BYTES_MAX; i++)
        folded[i] = (char)tolower((unsigned char)job[i]);
    snprintf(name.text, sizeof name.text, JOBS_FOLDER "/%016" PRIx64 "%s",
             checksum_of(bytes_of_text(folded), 0), suffix);
    return name;
}

void job_log_free(struct job_log *log)
{
    free(log->runs);
    *log = (struct job_log){0};
}

const struct job_run *job_log_last(const struct job_log *log)
{
    return log->count ? &log->runs[log->count - 1] : NULL;
}

static int64_t read_time(struct cursor *in)
{
    return (int64_t)cursor_varint(in, TIME_MS_MAX);
}

static enum status load(const struct home *home, const struct job *job, struct job_log *out)
{
    struct buffer content = {0};
    enum status st = file_load(home->dir, name_of(job->name, "").text, MIB, &content);
    struct cursor in = cursor_over(buffer_bytes(&content));
    int64_t now_ms = env_wall_ms(home->env);

    job_log_free(out);
    cursor_version(&in, LOG_FORMAT);
    out->since_ms = read_time(&in);
    out->since_ms = MIN(out->since_ms, now_ms); /* Or a wrong clock would put warnings off. */
    out->done_day = cursor_signed(&in);
    out->started = cursor_varint(&in, 1);
    out->running_since_ms = read_time(&in);
    out->drilled_ms = read_time(&in);
    out->drilled_from_kit_ms = read_time(&in);
    while (cursor_more(&in) && out->count < JOB_RUNS_KEPT) {
        out->runs = memory_grow(out->runs, out->count, sizeof *out->runs);

        struct job_run *run = &out->runs[out->count++];

        run->began_ms = read_time(&in);
        run->ended_ms = read_time(&in);
        run->outcome = (enum job_outcome)cursor_varint(&in, JOB_WAITING);
        cursor_string(&in, run->snapshot, sizeof run->snapshot);
        cursor_string(&in, run->message, sizeof run->message);
        run->bytes_sent = cursor_varint(&in, SIZE_BYTES_MAX);
    }
    if (st == ST_OK)
        st = cursor_finish(&in);
    buffer_free(&content);
    if (st != ST_OK) {
        job_log_free(out);
        *out =
            (struct job_log){.since_ms = now_ms, .done_day = job_due_day(job, now_ms - MINUTE_MS)};
    }
    return st;
}

void job_log_load(const struct home *home, const struct job *job, struct job_log *out)
{
    if (load(home, job, out) == ST_MALFORMED)
        env_note(home->env, NOTE_DETAIL, "the history of the job '%s' is damaged", job->name);
}

enum status job_log_store(const struct home *home, const struct job *job, const struct job_log *log)
{
    struct buffer content = {0};
    int dir = -1;
    enum status st = folder_make(home->env, home->dir, JOBS_FOLDER, 0700, &dir);

    buffer_u8(&content, LOG_FORMAT);
    buffer_varint(&content, (uint64_t)log->since_ms);
    buffer_signed(&content, log->done_day);
    buffer_u8(&content, log->started);
    buffer_varint(&content, (uint64_t)log->running_since_ms);
    buffer_varint(&content, (uint64_t)log->drilled_ms);
    buffer_varint(&content, (uint64_t)log->drilled_from_kit_ms);
    for (size_t i = log->count - MIN(log->count, JOB_RUNS_KEPT); i < log->count; i++) {
        buffer_varint(&content, (uint64_t)log->runs[i].began_ms);
        buffer_varint(&content, (uint64_t)log->runs[i].ended_ms);
        buffer_varint(&content, log->runs[i].outcome);
        buffer_string(&content, log->runs[i].snapshot);
        buffer_string(&content, log->runs[i].message);
        buffer_varint(&content, log->runs[i].bytes_sent);
    }
    if (st == ST_OK)
        st = file_replace(home->env, dir, name_of(job->name, "").text + sizeof JOBS_FOLDER,
                          buffer_bytes(&content), FILE_DURABLE);
    file_close(&dir);
    buffer_free(&content);
    return st;
}

enum status job_log_begin(const struct home *home, const struct job *job)
{
    struct job_log log = {0};
    enum status st = load(home, job, &log) == ST_OK ? ST_OK : job_log_store(home, job, &log);

    job_log_free(&log);
    return st;
}

enum status job_log_add(const struct home *home, const struct job *job, struct job_log *log,
                        const struct job_run *run)
{
    const struct job_run *last = job_log_last(log);
    bool repeats = last && last->outcome == JOB_WAITING && run->outcome == JOB_WAITING;
    int64_t began_ms = repeats ? log->runs[--log->count].began_ms : run->began_ms;

    log->runs = memory_grow(log->runs, log->count, sizeof *run);
    log->runs[log->count] = *run;
    log->runs[log->count++].began_ms = began_ms;
    return job_log_store(home, job, log);
}

enum status job_log_remove(const struct home *home, const char *name)
{
    return file_remove(home->env, home->dir, name_of(name, "").text);
}

static bool is_open(const struct job_log *log, int64_t day)
{
    return day > log->done_day || day + DAYS_AHEAD_MAX < log->done_day;
}

/* A run by hand, just after the clocks went back, must not make a day due a second time. */
void job_log_tick_off(const struct job *job, struct job_log *log, int64_t time_ms)
{
    int64_t day = job_due_day(job, time_ms);

    if (is_open(log, day))
        log->done_day = day;
    log->started = false;
}

bool job_is_due(const struct job *job, const struct job_log *log, int64_t now_ms)
{
    return !job->paused && is_open(log, job_due_day(job, now_ms));
}

bool job_is_any_unfinished(const struct home *home)
{
    struct jobs jobs = {0};
    struct job_log log = {0};
    bool parsed = jobs_parse(home->settings.text, &jobs) == ST_OK, found = false;

    for (size_t i = 0; parsed && !found && i < jobs.count; i++) {
        job_log_load(home, &jobs.items[i], &log);
        found = log.started && !jobs.items[i].paused;
    }
    job_log_free(&log);
    jobs_free(&jobs);
    return found;
}

enum status job_lock(const struct home *home, const char *name, int *fd)
{
    int dir = -1;
    enum status st = folder_make(home->env, home->dir, JOBS_FOLDER, 0700, &dir);

    file_close(&dir);
    if (st == ST_OK)
        st = file_lock(home->env, home->dir, name_of(name, ".lock").text, LOCK_EX | LOCK_NB, fd);
    return st == ST_CONFLICT ? fail(st, "the job '%s' is running already", name) : st;
}
