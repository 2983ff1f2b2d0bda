/* job add, set, list, history, run, pause, resume and remove. */
#include "src/cli/cli.h"

#include "base/child.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/cli/status_view.h"
#include "src/cli/summary.h"
#include "src/cli/table.h"
#include "src/daemon/job_edit.h"
#include "src/daemon/job_run.h"
#include "src/daemon/notify.h"
#include "src/daemon/serve.h"

#include <stdlib.h>
#include <unistd.h>

static const struct flag run_flags[] = {
    {"unattended", NULL, "As the daemon runs it: quietly, and only if it is due"},
    {"accept-shrinkage", NULL, "Do not call this run's snapshot suspect, however much has gone"},
    {"confirm-shrinkage", NULL, "The same, but only for what had gone by its last snapshot"},
    {0},
};

static const struct flag all_flag[] = {{"all", NULL, "Every job, in place of a NAME"}, {0}};
static const struct flag at_flag[] = {{"at", "HH:MM", "The local time at which it runs each day"},
                                      {0}};

/* For commands that have changed a job. */
static enum status conclude(struct cli *cli, const char *name, enum status st, const char *done)
{
    if (st != ST_OK)
        return st;
    console_say(cli->console, "%s the job %s.", done, name);

    json_t *changed = json_pack("{so}", "name", json_of_text(name));

    if (cli->operands.count)
        console_json(cli->console, changed);
    else
        console_json_item(cli->console, changed);
    return ST_OK;
}

static enum status run_add(struct cli *cli)
{
    struct strings keys = {0}, values = {0};

    for (size_t i = 0; i < cli->names.count; i++)
        if (!flag_find(global_flags, cli->names.items[i])) {
            strings_add(&keys, cli->names.items[i]);
            strings_add(&values, cli->values.items[i]);
        }
    for (size_t i = 1; i < cli->operands.count; i++) {
        strings_add(&keys, flag_is_set(cli, "stdin-from-command") ? "word" : "path");
        strings_add(&values, cli->operands.items[i]);
    }

    const char *name = cli->operands.items[0];
    enum status st = conclude(cli, name, job_add(cli->home, name, &keys, &values), "Added");

    if (st == ST_OK && !serve_is_running(cli->home))
        env_note(cli->env, NOTE_INFO,
                 "jobs run while `kith serve` does, and it is not running now");
    strings_free(&keys);
    strings_free(&values);
    return st;
}

static enum status run_set(struct cli *cli)
{
    const char *name = cli->operands.items[0], *at = flag_value(cli, "at");
    struct strings paths = {cli->operands.items + 1, cli->operands.count - 1};

    if (!at)
        return fail(ST_USAGE, "a job needs a time: give --at HH:MM");
    return conclude(cli, name, job_set(cli->home, name, at, &paths), "Set");
}

static enum status run_list(struct cli *cli)
{
    struct jobs jobs = {0};
    enum status st = jobs_parse(cli->home->settings.text, &jobs);

    if (st == ST_OK) {
        console_json(cli->console, status_jobs_json(cli->home, &jobs));
        status_print_jobs(cli->console, cli->home, &jobs);
    }
    if (st == ST_OK && !jobs.count)
        env_note(cli->env, NOTE_INFO,
                 "there are no jobs yet; add one with `kith job add NAME --at HH:MM PATH`");
    jobs_free(&jobs);
    return st;
}

static enum status load_job(const struct cli *cli, const char *name, struct jobs *jobs,
                            const struct job **job, struct job_log *log)
{
    enum status st = jobs_parse(cli->home->settings.text, jobs);

    if (st == ST_OK && (st = jobs_find(jobs, name, job)) == ST_OK)
        job_log_load(cli->home, *job, log);
    return st;
}

static enum status run_history(struct cli *cli)
{
    struct jobs jobs = {0};
    struct job_log log = {0};
    struct table table = {0};
    const struct job *job;
    enum status st = load_job(cli, cli->operands.items[0], &jobs, &job, &log);

    if (st == ST_OK)
        console_json_list(cli->console);
    for (const struct job_run *run = log.runs; run && run < log.runs + log.count; run++) {
        TABLE_ROW(&table, units_local_time(run->began_ms).text,
                  units_duration(run->ended_ms - run->began_ms).text,
                  job_outcome_name(run->outcome), run->message);
        console_json_item(cli->console, status_run_json(run));
    }
    table_print(cli->console, &table);
    job_log_free(&log);
    jobs_free(&jobs);
    return st;
}

static void summarise_run(struct cli *cli, const struct job *job, const struct job_result *result)
{
    struct console *console = cli->console;
    json_t *summary = summarise_backup(console, &result->backup, false);

    if (!policy_is_empty(&job->policy))
        console_say(console, "Removed %zu old snapshot%s.", result->forgotten,
                    text_plural(result->forgotten));
    if (result->has_pruned)
        json_object_set_new(summary, "prune", summarise_prune(console, &result->pruned, false));
    console_say(console, "The drill restored and checked %s from the partners.",
                units_size(result->drilled.bytes).text);
    json_object_set_new(summary, "job", json_of_text(job->name));
    json_object_set_new(summary, "forgotten", json_integer(JSON_INT(result->forgotten)));
    json_object_set_new(summary, "drilled_bytes", json_integer(JSON_INT(result->drilled.bytes)));
    console_json(console, summary);
}

typedef enum status job_action(struct cli *cli, const char *name);

/* For the job that is named, or with --all for each. One that fails does not stop the others. */
static enum status for_chosen_jobs(struct cli *cli, job_action *act)
{
    struct failure first = {0};
    struct jobs jobs = {0};

    if (flag_is_set(cli, "all") == (cli->operands.count > 0))
        return fail(ST_USAGE, "name a job, or give --all");
    if (cli->operands.count)
        return act(cli, cli->operands.items[0]);

    enum status st = jobs_parse(cli->home->settings.text, &jobs);

    if (st == ST_OK && !jobs.count)
        st = fail(ST_USAGE, "there are no jobs yet, so no folders are chosen to be backed up");
    for (size_t i = 0; st == ST_OK && i < jobs.count; i++) {
        enum status outcome = act(cli, jobs.items[i].name);

        if (outcome != ST_OK && jobs.count > 1)
            status_prefix("job %s", jobs.items[i].name);
        if (outcome != ST_OK && first.status != ST_OK) /* The first is told at the end. */
            console_error(cli->console, status_text());
        failure_keep(&first, outcome);
        st = env_check_stop(cli->env);
    }
    failure_keep(&first, st);
    jobs_free(&jobs);
    return failure_raise(&first);
}

static enum status run_one(struct cli *cli, const char *name)
{
    struct observer observer = console_observer(cli->console);
    bool unattended = flag_is_set(cli, "unattended");
    struct job_result result = {0};
    struct jobs jobs = {0};
    struct job_log log = {0};
    const struct job *job;
    enum status st = load_job(cli, name, &jobs, &job, &log);

    if (!cli->operands.count)
        console_say(cli->console, "Job %s:", name);
    if (st == ST_OK && flag_is_set(cli, "accept-shrinkage"))
        job_accept_shrinkage(jobs_lookup(&jobs, name));
    if (st == ST_OK)
        jobs_lookup(&jobs, name)->confirms_shrinkage = flag_is_set(cli, "confirm-shrinkage");
    if (st == ST_OK && (!unattended || job_is_due(job, &log, env_wall_ms(cli->env))) &&
        (st = job_run(cli->disk, job, &observer,
                      !unattended && console_shows_progress(cli->console), &result)) == ST_OK)
        summarise_run(cli, job, &result);
    else if (*result.run.snapshot)
        console_say(cli->console, "Snapshot %.8s was saved, but the run failed.",
                    result.run.snapshot);

    const struct job_run *previous = job_log_last(&log);
    bool still_waits = st == ST_NO_QUORUM && previous && previous->outcome == JOB_WAITING;

    /* The daemon tries again and again, so only the first try that lacks partners says so. */
    if (unattended && (st == ST_CONFLICT || still_waits)) {
        cli->exit_status = EXIT_LATER;
        st = ST_OK;
    }
    snapshot_free(&result.backup.snapshot);
    job_log_free(&log);
    jobs_free(&jobs);
    return st;
}

/* So that relative paths in lists and commands mean the same in a trial as at night. */
static enum status enter_home_folder(void)
{
    const char *home = getenv("HOME");

    return (home && *home == '/' && chdir(home) == 0) || chdir("/") == 0
               ? ST_OK
               : fail_errno("cannot enter /");
}

/* A home that is full fails a job before it has begun, and that must be told like any failure. */
static enum status open_disk(struct cli *cli)
{
    struct failure failure = {0};

    failure_keep(&failure, disk_open(cli->home, NULL, &cli->disk));
    if (failure.status != ST_OK && failure.status != ST_CACHE) {
        char *text = memory_printf("no job can run: %s", failure.text);

        notify_from(cli->home, NOTICE_FAILURE, text);
        free(text);
    }
    return failure_raise(&failure);
}

static enum status run_run(struct cli *cli)
{
    struct console *console = cli->console;

    priority_lower();
    if (flag_is_set(cli, "unattended")) {
        console->subject = cli->operands.count ? cli->operands.items[0] : NULL;
        console->quiet = true;
        console->is_watched = console->json;
    }

    enum status st = open_disk(cli);

    if (st == ST_OK)
        st = enter_home_folder();
    return st == ST_OK ? for_chosen_jobs(cli, run_one) : st;
}

static enum status pause_one(struct cli *cli, const char *name)
{
    return conclude(cli, name, job_set_paused(cli->home, name, true), "Paused");
}

static enum status resume_one(struct cli *cli, const char *name)
{
    return conclude(cli, name, job_set_paused(cli->home, name, false), "Resumed");
}

static enum status change_chosen_jobs(struct cli *cli, job_action *change)
{
    if (flag_is_set(cli, "all") && !cli->operands.count)
        console_json_list(cli->console);
    return for_chosen_jobs(cli, change);
}

static enum status run_pause(struct cli *cli)
{
    return change_chosen_jobs(cli, pause_one);
}

static enum status run_resume(struct cli *cli)
{
    return change_chosen_jobs(cli, resume_one);
}

static enum status run_remove(struct cli *cli)
{
    const char *name = cli->operands.items[0];

    return conclude(cli, name, job_remove(cli->home, name), "Removed");
}

const struct command job_commands[] = {
    {
        .name = "job add",
        .operands = "NAME --at HH:MM PATH...",
        .summary = "Have the daemon back up, forget and prune every day",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_HOME,
        .run = run_add,
        .flags = {job_flags, backup_flags, policy_flags},
    },
    {
        .name = "job set",
        .operands = "NAME --at HH:MM [PATH...]",
        .summary = "Change a job's time and paths, or add one with a year of history",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_HOME,
        .run = run_set,
        .flags = {at_flag},
    },
    {
        .name = "job list",
        .operands = "",
        .summary = "Show the jobs",
        .needs = NEEDS_HOME,
        .run = run_list,
    },
    {
        .name = "job history",
        .operands = "NAME",
        .summary = "Show a job's runs",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_history,
    },
    {
        .name = "job run",
        .operands = "NAME",
        .summary = "Run a job now",
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_run,
        .flags = {all_flag, run_flags},
    },
    {
        .name = "job pause",
        .operands = "NAME",
        .summary = "Stop running a job for now",
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_pause,
        .flags = {all_flag},
    },
    {
        .name = "job resume",
        .operands = "NAME",
        .summary = "Run it again",
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_resume,
        .flags = {all_flag},
    },
    {
        .name = "job remove",
        .operands = "NAME",
        .summary = "Remove a job; its snapshots stay",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_remove,
    },
    {0},
};
