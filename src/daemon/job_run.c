/* The steps of a job, and what becomes of the rest when one fails. */
#include "src/daemon/job_run.h"

#include "base/child.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/notify.h"
#include "src/snapshot/drill.h"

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
    struct job_result *result;
    struct job_log log;
};

/* Names reach the command through its environment, never as part of its text. */
static enum status run_command(const struct running *running, const char *script,
                               const char *outcome, bool patiently)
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

    enum status st = child_start(&command, 0, &child);

    snprintf(child.name, sizeof child.name, "the command '%.48s'", script);
    if (st == ST_OK)
        st = child_wait(patiently ? &unstoppable : running->env, &child);
    child_end(&child);
    strings_free(&command);
    return st;
}

static enum status tidy_up(struct running *running)
{
    struct forget_options options = {.policy = running->job->policy,
                                     .filter.job = running->job->name};
    struct prune_options pruning = {PRUNE_MAX_UNUSED_DEFAULT, running->job->max_repack_bytes, false,
                                    false};
    struct forget_result forgotten = {0};

    if (policy_is_empty(&options.policy))
        return ST_OK;

    enum status st = forget(running->disk, &options, &forgotten);

    running->result->forgotten += st == ST_OK ? forgotten.removed : 0;
    forget_result_free(&forgotten);
    return st == ST_OK ? prune(running->disk, &pruning, running->observer, &running->result->pruned)
                       : st;
}

static enum status back_up(struct running *running)
{
    struct backup_options options = {0};
    enum status st = job_backup_options(running->env, running->job, &options);

    if (st == ST_OK)
        st = backup(running->disk, &options, running->observer, &running->result->backup);
    if (st != ST_OK)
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

    if (first.status != ST_INTERRUPTED && (has_snapshot || first.status == ST_FULL)) {
        enum status st = tidy_up(running);

        if (st == ST_NO_QUORUM || st == ST_STALE)
            env_note(running->env, NOTE_WARNING, "old snapshots stay for now: %s", status_text());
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

    if (notify(disk_home(running->disk), notice, text) != ST_OK)
        env_note(running->env, NOTE_WARNING, "%s", status_text());
    free(text);
}

/* The partners are counted first, so that each retry costs no commands and no notices. */
static enum status run_if_possible(struct running *running)
{
    struct draft *draft;
    enum status st = draft_open(running->disk, 0, &draft);

    draft_close(draft);
    if (st != ST_OK)
        return st;
    disk_unpin(running->disk);
    if (!running->log.started)
        tell(running, NOTICE_START, "started");
    running->log.started = true;
    return run_steps(running);
}

enum status job_run(struct disk *disk, const struct job *job, const struct observer *observer,
                    struct job_result *out)
{
    struct running running = {disk, disk_env(disk), job, observer, out, {0}};
    struct job_run *run = &out->run;
    struct failure outcome = {0};
    int lock = -1;
    enum status st = job_lock(disk_home(disk), job->name, &lock);

    if (st != ST_OK)
        return st;
    job_log_load(disk_home(disk), job, &running.log);
    run->began_ms = env_wall_ms(running.env);
    failure_keep(&outcome, run_if_possible(&running));
    run->ended_ms = env_wall_ms(running.env);
    describe(out, failure_raise(&outcome), run);

    bool over = run->outcome != JOB_WAITING && outcome.status != ST_INTERRUPTED &&
                outcome.status != ST_CACHE;

    if (over) {
        running.log.done_day = job_due_day(job, run->began_ms);
        running.log.started = false;
        tell(&running, run->outcome == JOB_SUCCEEDED ? NOTICE_SUCCESS : NOTICE_FAILURE,
             run->message);
    }
    failure_keep(&outcome, job_log_add(disk_home(disk), job, &running.log, run));
    job_log_free(&running.log);
    file_close(&lock);
    return failure_raise(&outcome);
}
