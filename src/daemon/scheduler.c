/* Two children at most: one for the cleaner's chores and one for a job. */
#include "src/daemon/scheduler.h"

#include "base/child.h"
#include "base/memory.h"
#include "src/daemon/alerts.h"
#include "src/daemon/job_alarm.h"
#include "src/daemon/job_log.h"
#include "src/daemon/self.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#define PING_INTERVAL_MS (10 * MINUTE_MS)
#define RETRY_FIRST_MS (5 * SECOND_MS)
#define RETRY_MAX_MS (5 * MINUTE_MS)
/* For a job that failed and could not even record that, as on a full disk. */
#define RETRY_FAILED_MS (6 * HOUR_MS)
/* A pass follows a change of partners or settings, once a burst of them has ended. */
#define AFTER_CHANGE_MS (10 * SECOND_MS)
#define TICK_MS 500

/* For this day, a job's log need not be read again before this time. */
struct lull {
    int64_t day, until_ms;
};

/* Times are by the steady clock. */
struct scheduler {
    const struct home *home;
    const char *program;
    struct control *control;
    int64_t ticked_ms;

    struct child chore;
    bool cleaning;
    int64_t clean_ms, ping_ms, clean_retry_ms, alerts_stamp;

    struct jobs jobs;
    struct lull *lulls; /* One for each job. */
    struct child job;
    char job_name[NAME_BYTES_MAX + 1];
    struct lull *running; /* That of the job last started, unless the jobs have changed since. */
    struct job_alarm *alarm;
    size_t next_job;
    int64_t job_ms, job_retry_ms;
};

struct scheduler *scheduler_new(const struct home *home, const char *program,
                                struct control *control)
{
    struct scheduler scheduler = {
        .home = home, .program = program, .control = control, .clean_ms = INT64_MAX};

    scheduler.ping_ms = env_steady_ms(home->env) + AFTER_CHANGE_MS;
    return memory_copy(&scheduler, sizeof scheduler);
}

void scheduler_free(struct scheduler *scheduler)
{
    if (!scheduler)
        return;
    child_end(&scheduler->chore);
    child_end(&scheduler->job);
    jobs_free(&scheduler->jobs);
    job_alarm_free(scheduler->alarm);
    free(scheduler->lulls);
    free(scheduler);
}

static void start(const struct scheduler *scheduler, const char *words, const char *argument,
                  unsigned flags, struct child *child)
{
    struct strings command = {0};

    self_command(scheduler->program, scheduler->home->path, words, &command);
    if (argument)
        strings_add(&command, argument);
    if (child_start(&command, CHILD_BACKGROUND | flags, child) != ST_OK)
        env_note(scheduler->home->env, NOTE_WARNING, "%s", status_text());
    strings_free(&command);
}

static int64_t back_off(int64_t *delay_ms)
{
    return *delay_ms = MIN(MAX(2 * *delay_ms, RETRY_FIRST_MS), RETRY_MAX_MS);
}

static bool has_someone_to_call(const struct home *home)
{
    for (size_t i = 0; i < home->roster.count; i++)
        if (home->roster.members[i].standing != STANDING_GONE &&
            home->roster.members[i].card.routes.count)
            return true;
    return false;
}

static void tick_chores(struct scheduler *scheduler, int64_t now_ms)
{
    const struct home *home = scheduler->home;
    int64_t interval_ms = home->settings.clean_interval_ms, stamp = alerts_stamp(home);

    if (!child_has_ended(&scheduler->chore))
        return;
    if (scheduler->cleaning && scheduler->chore.exit_status == EXIT_LATER) {
        int64_t delay_ms = back_off(&scheduler->clean_retry_ms);

        scheduler->clean_ms = MIN(scheduler->clean_ms, now_ms + MIN(delay_ms, interval_ms));
    } else if (scheduler->cleaning) {
        scheduler->clean_retry_ms = 0;
        scheduler->clean_ms = MIN(scheduler->clean_ms, now_ms + interval_ms);
    }
    scheduler->cleaning =
        now_ms >= scheduler->clean_ms && has_someone_to_call(home) && !home->as_of_ms;
    if (scheduler->cleaning) {
        scheduler->clean_ms = INT64_MAX;
        start(scheduler, "clean --unattended", NULL, 0, &scheduler->chore);
    } else if (stamp != scheduler->alerts_stamp ||
               (now_ms >= scheduler->ping_ms &&
                (has_someone_to_call(home) || *home->settings.notify_url))) {
        start(scheduler, "partner ping --unattended", NULL, 0, &scheduler->chore);
    } else {
        return;
    }
    job_alarm_check(home, &scheduler->alarm);
    scheduler->ping_ms = now_ms + PING_INTERVAL_MS;
    scheduler->alerts_stamp = stamp;
}

static bool is_due(struct scheduler *scheduler, size_t index, int64_t now_ms)
{
    const struct home *home = scheduler->home;
    struct lull *lull = &scheduler->lulls[index];
    const struct job *job = &scheduler->jobs.items[index];
    int64_t wall_ms = env_wall_ms(home->env), day = job_due_day(job, wall_ms);
    struct job_log log = {0};

    if (job->paused || (day == lull->day && now_ms < lull->until_ms))
        return false;
    if (job_log_begin(home, job) != ST_OK)
        env_note(home->env, NOTE_WARNING, "%s", status_text());
    job_log_load(home, job, &log);

    bool due = job_is_due(job, &log, wall_ms);

    *lull = (struct lull){day, due ? now_ms : INT64_MAX};
    job_log_free(&log);
    return due;
}

static void start_job(struct scheduler *scheduler, const char *name)
{
    start(scheduler, "--json job run --unattended --", name, CHILD_PIPE_OUTPUT | CHILD_SLOW_TO_END,
          &scheduler->job);
    snprintf(scheduler->job_name, sizeof scheduler->job_name, "%s", name);
    if (scheduler->job.pid > 0)
        control_follow(scheduler->control, &scheduler->job.output);
}

static void stop_if_paused(struct scheduler *scheduler)
{
    const struct job *job;

    if (scheduler->job.pid > 0 && jobs_find(&scheduler->jobs, scheduler->job_name, &job) == ST_OK &&
        job->paused)
        kill(scheduler->job.pid, SIGTERM);
}

/* Whether a run has counted is in the job's log, so one that was missed, killed or short of
 * partners is simply still due. Only that is a reason to pause. */
static void end_job(struct scheduler *scheduler, int64_t now_ms)
{
    struct lull *lull = scheduler->running;

    if (lull && scheduler->job.exit_status == EXIT_FAILED)
        lull->until_ms = now_ms + RETRY_FAILED_MS;
    scheduler->job_ms = now_ms;
    if (!lull || is_due(scheduler, (size_t)(lull - scheduler->lulls), now_ms))
        scheduler->job_ms += back_off(&scheduler->job_retry_ms);
    /* A ping sends the warnings that follow from the run. */
    scheduler->ping_ms = MIN(scheduler->ping_ms, now_ms);
}

static void tick_jobs(struct scheduler *scheduler, int64_t now_ms)
{
    if (scheduler->job.pid && child_has_ended(&scheduler->job))
        end_job(scheduler, now_ms);
    if (scheduler->job.pid || scheduler->home->as_of_ms || now_ms < scheduler->job_ms)
        return;
    for (size_t i = 0; i < scheduler->jobs.count; i++) {
        size_t index = scheduler->next_job++ % scheduler->jobs.count;

        if (is_due(scheduler, index, now_ms)) {
            scheduler->running = &scheduler->lulls[index];
            scheduler->job_ms = now_ms + RETRY_FIRST_MS;
            start_job(scheduler, scheduler->jobs.items[index].name);
            return;
        }
    }
    scheduler->job_retry_ms = 0;
}

static void take_in_changes(struct scheduler *scheduler, int64_t now_ms)
{
    const struct home *home = scheduler->home;

    if (jobs_parse(home->settings.text, &scheduler->jobs) != ST_OK) {
        env_note(home->env, NOTE_WARNING, "no job runs until this is mended: %s", status_text());
        jobs_free(&scheduler->jobs);
    }
    stop_if_paused(scheduler);
    free(scheduler->lulls);
    scheduler->lulls = memory_zeroed(scheduler->jobs.count, sizeof *scheduler->lulls);
    scheduler->running = NULL;
    scheduler->clean_ms =
        MIN(scheduler->clean_ms, now_ms + MIN(AFTER_CHANGE_MS, home->settings.clean_interval_ms));
}

void scheduler_tick(struct scheduler *scheduler, bool changed)
{
    int64_t now_ms = env_steady_ms(scheduler->home->env);

    if (changed)
        take_in_changes(scheduler, now_ms);
    if (!changed && now_ms - scheduler->ticked_ms < TICK_MS)
        return;
    scheduler->ticked_ms = now_ms;
    tick_jobs(scheduler, now_ms);
    tick_chores(scheduler, now_ms);
}
