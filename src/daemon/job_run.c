/* The steps of a job, and what becomes of the rest when one fails. */
#include "src/daemon/job_run.h"

#include "base/child.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/notify.h"
#include "src/snapshot/drill.h"
#include "src/snapshot/forget.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* A larger catalog is fetched afresh by only one drill in a while. */
#define DRILLED_CATALOG_BYTES_MAX (16 * MIB)
#define FULL_DRILL_INTERVAL_MS (30 * DAY_MS)

struct running {
    struct disk *disk;
    const struct env *env;
    const struct job *job;
    const struct observer *observer;
    bool wants_forecast;
    struct job_result *result;
    struct job_log log;
};

/* Names reach the command through its environment, never as part of its text. */
static enum status run_command(const struct running *running, const char *script,
                               const char *outcome, bool must_finish)
{
    struct env unstoppable = *running->env;
    struct strings command = {0};
    struct child child = {0};
    char *variables[] = {memory_printf("KITH_JOB=%s", running->job->name),
                         memory_printf("KITH_OUTCOME=%s", outcome),
                         memory_printf("KITH_SNAPSHOT=%s", running->result->backup.snapshot.id)};

    strings_add(&command, "env");
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        strings_add(&command, variables[i]);
        free(variables[i]);
    }
    strings_split(&command, "/bin/sh -c", " ");
    strings_add(&command, script);
    unstoppable.stop = NULL;

    enum status st = child_start(&command, CHILD_WITH_OFFSPRING, &child);

    snprintf(child.name, sizeof child.name, "the command '%.48s'", script);
    if (st == ST_OK)
        st = child_wait(must_finish ? &unstoppable : running->env, &child);
    child_end(&child);
    strings_free(&command);
    return st;
}

/* Another machine with this key may have a job of the same name, and other files at its paths. */
static enum status apply_policy(struct running *running)
{
    struct forget_options options = {.policy = running->job->policy,
                                     .filter.job = running->job->name};
    struct forget_result forgotten = {0};

    options.policy.grouping = GROUP_BY_HOST;

    enum status st =
        policy_is_empty(&options.policy) ? ST_OK : forget(running->disk, &options, &forgotten);

    running->result->forgotten += st == ST_OK ? forgotten.removed : 0;
    forget_result_free(&forgotten);
    return st;
}

/* A prune collects what interrupted backups have sent, so a first backup that takes many days would
 * lose its progress to each run of another job. Only a lack of space outweighs that. */
static enum status tidy_up(struct running *running, bool needs_space)
{
    struct prune_options options = {.max_unused = PRUNE_MAX_UNUSED_DEFAULT,
                                    .max_repack_bytes = running->job->max_repack_bytes};
    struct job_result *result = running->result;
    enum status st = apply_policy(running);

    if (st != ST_OK || (!needs_space && job_is_any_unfinished(disk_home(running->disk))))
        return st;
    st = prune(running->disk, &options, running->observer, &result->pruned);
    result->has_pruned = st == ST_OK;
    return st;
}

static enum status back_up(struct running *running)
{
    struct backup_options options = {0};
    enum status st = job_backup_options(running->env, running->job, &options);

    options.wants_forecast = running->wants_forecast;
    if (st == ST_OK)
        st = backup(running->disk, &options, running->observer, &running->result->backup);
    if (st != ST_OK && !running->result->backup.stored.saved_at_risk)
        running->result->backup.snapshot.id[0] = '\0';
    backup_options_free(&options);
    return st;
}

/* The commands after it undo those before, such as a snapshot of the file system, so they always
 * run. */
static enum status back_up_between_commands(struct running *running)
{
    const struct job *job = running->job;
    struct failure first = {0};

    for (size_t i = 0; first.status == ST_OK && i < job->before.count; i++)
        failure_keep(&first, run_command(running, job->before.items[i], "", false));
    if (first.status == ST_OK)
        failure_keep(&first, back_up(running));

    const char *outcome = first.status == ST_OK
                              ? snapshot_state_name(running->result->backup.snapshot.state)
                              : "failed";

    for (size_t i = 0; i < job->after.count; i++)
        failure_keep(&first, run_command(running, job->after.items[i], outcome, true));
    return failure_raise(&first);
}

static enum status run_drill(struct running *running)
{
    int64_t now_ms = env_wall_ms(running->env);
    bool from_kit = disk_catalog_bytes(running->disk) <= DRILLED_CATALOG_BYTES_MAX ||
                    now_ms - running->log.drilled_from_kit_ms >= FULL_DRILL_INTERVAL_MS;
    enum status st = drill(running->disk, running->result->backup.snapshot.id, from_kit,
                           &running->result->drilled);

    if (st != ST_OK)
        return fail_within(st, "the restore drill failed");
    running->log.drilled_ms = now_ms;
    if (from_kit)
        running->log.drilled_from_kit_ms = now_ms;
    return ST_OK;
}

/* On a full quota, retention and prune are what lets tomorrow's backup through. Without enough
 * partners to be sure, they can wait for tomorrow themselves. */
static enum status run_steps(struct running *running)
{
    struct failure first = {0};

    failure_keep(&first, back_up_between_commands(running));

    bool has_snapshot = running->result->backup.snapshot.id[0];

    /* At once: if a later step kept crashing, the retries' snapshots would push the history out. */
    if (has_snapshot) {
        job_log_tick_off(running->job, &running->log, running->result->run.began_ms);
        failure_keep(&first, job_log_store(disk_home(running->disk), running->job, &running->log));
    }
    if (first.status == ST_INTERRUPTED || running->result->backup.stored.saved_at_risk)
        return failure_raise(&first);
    if (has_snapshot || first.status == ST_FULL) {
        enum status st = tidy_up(running, first.status == ST_FULL);

        if (st == ST_NO_QUORUM || st == ST_STALE || (st == ST_USAGE && first.status != ST_OK))
            env_note(running->env, NOTE_WARNING, "no space is freed for now: %s", status_text());
        else
            failure_keep(&first, st);
    }
    if (first.status != ST_INTERRUPTED && has_snapshot)
        failure_keep(&first, run_drill(running));
    return failure_raise(&first);
}

static void describe(const struct job_result *result, enum status st, struct job_run *run)
{
    const struct backup_result *backup = &result->backup;
    enum snapshot_state state = backup->snapshot.state;

    snprintf(run->snapshot, sizeof run->snapshot, "%s", backup->snapshot.id);
    run->bytes_sent = backup->stored.bytes_sent;
    if (st != ST_OK) {
        run->outcome = st == ST_NO_QUORUM && !*run->snapshot ? JOB_WAITING : JOB_FAILED;
        snprintf(run->message, sizeof run->message, "%s", status_text());
        return;
    }
    run->outcome = state == SNAPSHOT_COMPLETE  ? JOB_SUCCEEDED
                   : state == SNAPSHOT_PARTIAL ? JOB_PARTIAL
                                               : JOB_SUSPECT;
    snprintf(run->message, sizeof run->message, "snapshot %.8s: %" PRIu64 " file%s, %s; sent %s%s",
             run->snapshot, backup->totals.files, text_plural(backup->totals.files),
             units_size(backup->totals.bytes).text, units_size(backup->stored.bytes_sent).text,
             state == SNAPSHOT_PARTIAL   ? "; some files could not be read"
             : state == SNAPSHOT_SUSPECT ? "; a source has all but vanished: is its disk mounted?"
                                         : "");
}

static void tell(const struct running *running, enum notice notice, const char *what)
{
    char *text = memory_printf("job %s: %s", running->job->name, what);

    notify_from(disk_home(running->disk), notice, text);
    free(text);
}

/* The partners are counted first, so that each retry costs no commands and no notices. */
static enum status run_if_possible(struct running *running)
{
    struct draft *draft;
    bool is_retry = running->log.started;
    enum status st = draft_open(running->disk, 0, &draft);

    draft_close(draft);
    if (st != ST_OK)
        return st;
    disk_unpin(running->disk);
    running->log.started = true;
    running->log.running_since_ms = running->result->run.began_ms;
    st = job_log_store(disk_home(running->disk), running->job, &running->log);
    if (st == ST_OK && !is_retry)
        tell(running, NOTICE_START, "started");
    return st == ST_OK ? run_steps(running) : st;
}

static enum status record_killed_run(struct running *running)
{
    int64_t since_ms = running->log.running_since_ms;
    struct job_run killed = {since_ms, since_ms, JOB_FAILED,
                             .message = "it was cut short by a kill, a crash or a power cut"};

    running->log.running_since_ms = 0;
    return since_ms ? job_log_add(disk_home(running->disk), running->job, &running->log, &killed)
                    : ST_OK;
}

/* A run that has made no snapshot is tried again if it was stopped, or if the cache or the
 * partners are all that it lacked. */
static enum status conclude(struct running *running, enum status st)
{
    struct job_run *run = &running->result->run;

    run->ended_ms = env_wall_ms(running->env);
    describe(running->result, st, run);
    running->log.running_since_ms = 0;
    if (st != ST_INTERRUPTED && (*run->snapshot || (st != ST_NO_QUORUM && st != ST_CACHE))) {
        job_log_tick_off(running->job, &running->log, run->began_ms);
        tell(running, run->outcome == JOB_SUCCEEDED ? NOTICE_SUCCESS : NOTICE_FAILURE,
             run->message);
    }
    return job_log_add(disk_home(running->disk), running->job, &running->log, run);
}

enum status job_run(struct disk *disk, const struct job *job, const struct observer *observer,
                    bool wants_forecast, struct job_result *out)
{
    struct running running = {disk, disk_env(disk), job, observer, wants_forecast, out, {0}};
    struct failure outcome = {0};
    int lock = -1;
    enum status st = job_lock(disk_home(disk), job->name, &lock);

    failure_keep(&outcome, st);
    if (st != ST_OK && st != ST_CONFLICT)
        tell(&running, NOTICE_FAILURE, outcome.text);
    if (st != ST_OK)
        return failure_raise(&outcome);
    if (job->wait_ms)
        disk_set_patience(disk, job->wait_ms);
    job_log_load(disk_home(disk), job, &running.log);
    out->run.began_ms = env_wall_ms(running.env);
    st = record_killed_run(&running);
    failure_keep(&outcome, st == ST_OK ? run_if_possible(&running) : st);
    failure_keep(&outcome, conclude(&running, failure_raise(&outcome)));
    job_log_free(&running.log);
    file_close(&lock);
    return failure_raise(&outcome);
}
