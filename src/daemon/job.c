/* A job's keys, and what each of them means. */
#include "src/daemon/job.h"

#include "base/conf.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

/* A change of shape is spread over many nights. */
#define MAX_REPACK_BYTES_DEFAULT (UINT64_C(4) << 30)

const struct flag job_flags[] = {
    {"at", "HH:MM", "The local time at which it runs each day"},
    {"before", "COMMAND", "A shell command to run first; if it fails, there is no backup"},
    {"after", "COMMAND", "One to run after the backup, whatever came of that"},
    {"stdin-from-command", NULL, "What follows NAME is a command; save its output if it succeeds"},
    {"stdin-filename", "NAME", "What that file is called (stdin)"},
    {"wait", "DURATION", "Wait this long for enough partners in each run"},
    {"max-repack-size", "SIZE", "Most that its prune rewrites in one run (4G)"},
    {"paused", NULL, "Do not run it until `kith job resume`"},
    {0},
};

/* For the operands of `kith job add`. */
static const struct flag path_key[] = {{"path", "PATH", ""}, {0}};
static const struct flag word_key[] = {{"word", "COMMAND", ""}, {0}};

static void job_free(struct job *job)
{
    struct strings *lists[] = {&job->paths, &job->words,  &job->before,     &job->after,
                               &job->flags, &job->values, &job->policy.tags};

    for (size_t i = 0; i < COUNT_OF(lists); i++)
        strings_free(lists[i]);
    free(job->stream_name);
}

void jobs_free(struct jobs *jobs)
{
    for (size_t i = 0; i < jobs->count; i++)
        job_free(&jobs->items[i]);
    free(jobs->items);
    *jobs = (struct jobs){0};
}

struct job *jobs_lookup(const struct jobs *jobs, const char *name)
{
    for (size_t i = 0; i < jobs->count; i++)
        if (strcasecmp(jobs->items[i].name, name) == 0)
            return &jobs->items[i];
    return NULL;
}

enum status jobs_find(const struct jobs *jobs, const char *name, const struct job **out)
{
    *out = jobs_lookup(jobs, name);
    return *out ? ST_OK : fail(ST_USAGE, "there is no job '%s'; `kith job list` shows them", name);
}

static enum status find_key(const char *key, const struct flag **out)
{
    const struct flag *const tables[] = {path_key, word_key, job_flags, backup_flags, policy_flags};
    size_t least = SIZE_MAX;

    *out = path_key;
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        for (const struct flag *flag = tables[i]; flag->name; flag++)
            if (text_distance(key, flag->name) < least) {
                least = text_distance(key, flag->name);
                *out = flag;
            }
    return least
               ? fail(ST_USAGE, "a job has no setting '%s'; the nearest is '%s'", key, (*out)->name)
               : ST_OK;
}

static enum status parse_minute(const char *text, int *minute)
{
    struct tm parts = {0};
    const char *end = strptime(text, "%H:%M", &parts);

    *minute = parts.tm_hour * 60 + parts.tm_min;
    if (!end || *end || !isdigit((unsigned char)end[-2]))
        return fail(ST_USAGE, "'%s' is not a time of day; write it like 02:30 or 21:00", text);
    return ST_OK;
}

static bool names_a_file(const struct flag *flag)
{
    return flag == path_key || (flag->argument && strcmp(flag->argument, "FILE") == 0);
}

/* Files are not read yet: a command may make them first. */
static enum status check_backup_flag(const struct flag *flag, const char *value)
{
    struct backup_options trial = {0};
    enum status st = names_a_file(flag) ? ST_OK : backup_flag_set(NULL, &trial, flag->name, value);

    backup_options_free(&trial);
    return st;
}

static enum status set_key(struct job *job, const struct flag *flag, const char *value)
{
    const char *key = flag->name;

    if (names_a_file(flag) && *value != '/')
        return fail(ST_USAGE, "'%s' is not an absolute path", value);
    if (flag_find(policy_flags, key))
        return policy_flag_set(&job->policy, key, value);
    if (flag_find(backup_flags, key)) {
        strings_add(&job->flags, key);
        strings_add(&job->values, value);
        return check_backup_flag(flag, value);
    }
    if (!strcmp(key, "at"))
        return parse_minute(value, &job->minute);
    if (!strcmp(key, "paused"))
        return units_parse_flag(value, &job->paused);
    if (!strcmp(key, "max-repack-size"))
        return units_parse_size(value, &job->max_repack_bytes);
    if (!strcmp(key, "wait"))
        return units_parse_duration(value, &job->wait_ms);
    if (!strcmp(key, "stdin-from-command"))
        return units_parse_flag(value, &job->saves_output);
    if (!strcmp(key, "stdin-filename")) {
        memory_replace(&job->stream_name, value);
        return backup_check_stream_name(value);
    }
    strings_add(flag == path_key         ? &job->paths
                : flag == word_key       ? &job->words
                : !strcmp(key, "before") ? &job->before
                                         : &job->after,
                value);
    return ST_OK;
}

/* Cutting "dump ; compress" short would go unnoticed until the day of the restore. */
static enum status check_command(const struct conf_line *line, const struct flag *flag)
{
    if (flag->argument && strcmp(flag->argument, "COMMAND") == 0 && *line->comment == ';')
        return fail(ST_USAGE,
                    "'%s' could be a comment or a part of the command; put the whole command in "
                    "quotes, or start the comment with #",
                    line->comment);
    return ST_OK;
}

static enum status parse_line(void *context, const struct conf_line *line)
{
    struct jobs *jobs = context;
    const char *name = settings_job_name(line->section);
    const struct flag *flag;

    if (!name)
        return ST_OK;

    struct job *job = jobs_lookup(jobs, name);
    enum status st = name_check(name);

    if (st == ST_OK && !job) {
        jobs->items = memory_grow(jobs->items, jobs->count, sizeof *job);
        job = &jobs->items[jobs->count++];
        *job = (struct job){.minute = -1, .max_repack_bytes = MAX_REPACK_BYTES_DEFAULT};
        snprintf(job->name, sizeof job->name, "%s", name);
    }
    if (st == ST_OK)
        st = find_key(line->key, &flag);
    if (st != ST_OK)
        return st;
    st = check_command(line, flag);
    if (st == ST_OK)
        st = set_key(job, flag, line->value);
    return st == ST_OK ? st : fail_within(st, "%s", flag->name);
}

/* What is wrong with it, or NULL. */
static const char *fault_of(const struct job *job)
{
    bool has_sources = job->paths.count || job_has_lists(job);

    if (job->minute < 0)
        return "has no time: it needs `at`, such as 02:30";
    if (job->saves_output && has_sources)
        return "can back up paths or a command's output, but not both";
    if (job->saves_output)
        return job->words.count ? NULL : "has no command whose output it could save";
    if (job->words.count || job->stream_name)
        return "has `word` or `stdin-filename`, which go with `stdin-from-command`";
    return has_sources ? NULL : "has nothing to back up: it needs a path";
}

enum status jobs_parse(const char *text, struct jobs *out)
{
    jobs_free(out);

    enum status st = conf_read(text, SETTINGS_FILE, parse_line, out);

    for (size_t i = 0; st == ST_OK && i < out->count; i++)
        if (fault_of(&out->items[i]))
            st = fail(ST_USAGE, "the job '%s' %s", out->items[i].name, fault_of(&out->items[i]));
    return st;
}

bool job_has_lists(const struct job *job)
{
    for (size_t i = 0; i < job->flags.count; i++)
        if (strncmp(job->flags.items[i], "files-from", strlen("files-from")) == 0)
            return true;
    return false;
}

void job_accept_shrinkage(struct job *job)
{
    strings_add(&job->flags, "accept-shrinkage");
    strings_add(&job->values, "true");
}

enum status job_backup_options(const struct env *env, const struct job *job,
                               struct backup_options *out)
{
    enum status st = ST_OK;

    out->job = job->name;
    out->rotate = true;
    out->confirm_shrinkage = job->confirms_shrinkage;
    if (job->saves_output)
        backup_take_stream(out, job->stream_name, &job->words);
    for (size_t i = 0; st == ST_OK && i < job->paths.count; i++)
        st = sources_add(&out->sources, job->paths.items[i], true);
    for (size_t i = 0; st == ST_OK && i < job->flags.count; i++)
        st = backup_flag_set(env, out, job->flags.items[i], job->values.items[i]);
    return st;
}

enum status job_write_key(struct buffer *text, const char *key, const char *value)
{
    struct job trial = {0};
    const struct flag *flag;
    char *absolute = NULL;
    enum status st = find_key(key, &flag);

    if (st == ST_OK && names_a_file(flag))
        st = strcmp(value, "-") != 0 && *value ? path_absolute(value, &absolute)
                                               : fail(ST_USAGE, "a job needs a file with a name");
    if (st == ST_OK)
        st = set_key(&trial, flag, absolute ? absolute : value);
    conf_add(text, key, absolute ? absolute : value);
    job_free(&trial);
    free(absolute);
    return st == ST_OK ? st : fail_within(st, "--%s", key);
}

int64_t job_due_day(const struct job *job, int64_t now_ms)
{
    time_t seconds = (time_t)(now_ms / SECOND_MS);
    struct tm parts = {0};

    tzset(); /* The zone may have changed under a running daemon. */
    localtime_r(&seconds, &parts);
    return (((int64_t)seconds + parts.tm_gmtoff) * SECOND_MS - job->minute * MINUTE_MS) / DAY_MS;
}
