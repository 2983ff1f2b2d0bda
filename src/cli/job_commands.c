/* job add, list, history, run, pause, resume and remove. */
#include "src/cli/cli.h"

#include "base/child.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/cli/status_view.h"
#include "src/cli/summary.h"
#include "src/daemon/job_run.h"
#include "src/daemon/partners.h"
#include "src/daemon/serve.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const struct flag run_flags[] = {
    {"unattended", NULL, "As the daemon runs it: quietly, and only if it is due"}, {0}};

/* For commands that have changed the job that their first operand names. */
static enum status conclude(struct cli *cli, enum status st, const char *done)
{
    if (st != ST_OK)
        return st;
    console_say(cli->console, "%s the job %s.", done, cli->operands.items[0]);
    console_json(cli->console, json_pack("{so}", "name", json_of_text(cli->operands.items[0])));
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
        strings_add(&keys, "path");
        strings_add(&values, cli->operands.items[i]);
    }

    enum status st =
        conclude(cli, job_add(cli->home, cli->operands.items[0], &keys, &values), "Added");

    if (st == ST_OK && !serve_is_running(cli->home))
        env_note(cli->env, NOTE_INFO,
                 "jobs run while `kith serve` does, and it is not running now");
    strings_free(&keys);
    strings_free(&values);
    return st;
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

static enum status load_job(const struct cli *cli, struct jobs *jobs, const struct job **job,
                            struct job_log *log)
{
    enum status st = jobs_parse(cli->home->settings.text, jobs);

    if (st == ST_OK && (st = jobs_find(jobs, cli->operands.items[0], job)) == ST_OK)
        job_log_load(cli->home, *job, log);
    return st;
}

static enum status run_history(struct cli *cli)
{
    struct jobs jobs = {0};
    struct job_log log = {0};
    struct table table = {0};
    const struct job *job;
    enum status st = load_job(cli, &jobs, &job, &log);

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
    json_object_set_new(summary, "forgotten", json_integer(JSON_INT(result->forgotten)));
    json_object_set_new(summary, "drilled_bytes", json_integer(JSON_INT(result->drilled.bytes)));
    console_json(console, summary);
}

static enum status run_run(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    bool unattended = flag_is_set(cli, "unattended");
    struct job_result result = {0};
    struct jobs jobs = {0};
    struct job_log log = {0};
    const struct job *job;
    enum status st = load_job(cli, &jobs, &job, &log);

    priority_lower();
    if (unattended)
        cli->console->subject = cli->operands.items[0];
    cli->console->quiet |= unattended;
    if (st == ST_OK && (!unattended || job_is_due(job, &log, env_wall_ms(cli->env))) &&
        (st = job_run(cli->disk, job, &observer, &result)) == ST_OK)
        summarise_run(cli, job, &result);
    /* The log has it once, and that is enough. */
    if (unattended && (st == ST_CONFLICT || (st == ST_NO_QUORUM && log.count &&
                                             log.runs[log.count - 1].outcome == JOB_WAITING))) {
        cli->exit_status = EXIT_LATER;
        st = ST_OK;
    }
    snapshot_free(&result.backup.snapshot);
    job_log_free(&log);
    jobs_free(&jobs);
    return st;
}

static enum status run_pause(struct cli *cli)
{
    return conclude(cli, job_set_paused(cli->home, cli->operands.items[0], true), "Paused");
}

static enum status run_resume(struct cli *cli)
{
    return conclude(cli, job_set_paused(cli->home, cli->operands.items[0], false), "Resumed");
}

static enum status run_remove(struct cli *cli)
{
    return conclude(cli, job_remove(cli->home, cli->operands.items[0]), "Removed");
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
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_run,
        .flags = {run_flags},
    },
    {
        .name = "job pause",
        .operands = "NAME",
        .summary = "Stop running a job for now",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_pause,
    },
    {
        .name = "job resume",
        .operands = "NAME",
        .summary = "Run it again",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_resume,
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
