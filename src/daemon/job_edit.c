/* Adding, revising and removing the jobs' sections. */
#include "src/daemon/job_edit.h"

#include "base/conf.h"
#include "base/memory.h"
#include "src/daemon/job_log.h"

#include <stdlib.h>
#include <string.h>

enum change {
    CHANGE_PAUSE,
    CHANGE_RESUME,
    CHANGE_REMOVE,
};

struct edit {
    const char *name;
    const struct strings *keys, *values;
    enum change change;
};

static enum status add_section(void *context, struct buffer *text)
{
    const struct edit *edit = context;
    struct jobs jobs = {0};
    enum status st = jobs_parse(buffer_text(text), &jobs);

    if (st == ST_OK && jobs_lookup(&jobs, edit->name))
        st = fail(ST_USAGE, "there is a job '%s' already; remove it first, or edit " SETTINGS_FILE,
                  edit->name);
    buffer_printf(text, "%s\n[" JOB_SECTION "%s]\n",
                  text->size && text->data[text->size - 1] != '\n' ? "\n" : "", edit->name);
    for (size_t i = 0; st == ST_OK && i < edit->keys->count; i++)
        st = job_write_key(text, edit->keys->items[i], edit->values->items[i]);
    if (st == ST_OK)
        st = jobs_parse(buffer_text(text), &jobs);
    jobs_free(&jobs);
    return st;
}

/* As far as this machine knows without asking. A job owns the snapshots that bear its name. */
static void warn_of_inheritance(struct home *home, const struct job *job)
{
    struct snapshots snapshots = {0};
    struct disk *disk = NULL;
    const struct snapshot *last =
        disk_open(home, NULL, &disk) == ST_OK && snapshots_load(disk, &snapshots) == ST_OK
            ? snapshots_last_of_job(&snapshots, job->name, home->settings.name)
            : NULL;

    if (last)
        env_note(home->env, NOTE_WARNING,
                 "an earlier job '%s' has left snapshots of %s%s, which this one will forget by "
                 "its own --keep rules; to keep them, remove it and choose another name",
                 job->name, last->paths.items[0], last->paths.count > 1 ? " and more" : "");
    snapshots_free(&snapshots);
    disk_close(disk);
}

enum status job_add(struct home *home, const char *name, const struct strings *keys,
                    const struct strings *values)
{
    struct jobs jobs = {0};
    const struct job *job = NULL;
    enum status st = strpbrk(name, ";#") ? fail(ST_USAGE, "a job's name cannot have ; or # in it")
                                         : name_check(name);

    if (st == ST_OK && !strings_contain(keys, "at"))
        st = fail(ST_USAGE, "a job needs a time: give --at HH:MM");
    if (st == ST_OK)
        st = home_edit_settings(home, add_section,
                                &(struct edit){name, .keys = keys, .values = values});
    if (st == ST_OK && (st = jobs_parse(home->settings.text, &jobs)) == ST_OK &&
        (st = jobs_find(&jobs, name, &job)) == ST_OK)
        st = job_log_begin(home, job);
    if (st == ST_OK && !policy_is_empty(&job->policy))
        warn_of_inheritance(home, job);
    jobs_free(&jobs);
    return st;
}

static enum status revise_section(void *context, struct buffer *text)
{
    const struct edit *edit = context;
    char *section = memory_printf(JOB_SECTION "%s", edit->name);
    struct buffer lines = {0};
    struct jobs jobs = {0};
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < edit->keys->count; i++)
        st = job_write_key(&lines, edit->keys->items[i], edit->values->items[i]);
    if (strings_contain(edit->keys, "path"))
        conf_set(text, section, "path", NULL);
    conf_put_lines(text, section, "at", buffer_text(&lines));
    if (st == ST_OK)
        st = jobs_parse(buffer_text(text), &jobs);
    jobs_free(&jobs);
    buffer_free(&lines);
    free(section);
    return st;
}

enum status job_set(struct home *home, const char *name, const char *at,
                    const struct strings *paths)
{
    struct strings keys = {0}, values = {0};
    struct jobs jobs = {0};
    enum status st = jobs_parse(home->settings.text, &jobs);

    strings_add(&keys, "at");
    strings_add(&values, at);
    for (size_t i = 0; i < paths->count; i++) {
        strings_add(&keys, "path");
        strings_add(&values, paths->items[i]);
    }
    if (st == ST_OK && jobs_lookup(&jobs, name)) {
        st = home_edit_settings(home, revise_section,
                                &(struct edit){name, .keys = &keys, .values = &values});
    } else if (st == ST_OK) {
        /* By days alone, a run by hand would drop the morning's copy of a file just lost. */
        strings_split(&keys, "exclude-caches keep-within keep-daily keep-weekly keep-monthly", " ");
        strings_split(&values, "true 2d 7 4 12", " ");
        st = job_add(home, name, &keys, &values);
    }
    jobs_free(&jobs);
    strings_free(&keys);
    strings_free(&values);
    return st;
}

static void apply_change(struct buffer *text, const char *name, enum change change)
{
    char *section = memory_printf(JOB_SECTION "%s", name);

    if (change == CHANGE_REMOVE)
        conf_remove_section(text, section);
    else
        conf_set(text, section, "paused", change == CHANGE_PAUSE ? "true" : NULL);
    free(section);
}

/* A job that is broken can still be paused or removed. */
static enum status change_section(void *context, struct buffer *text)
{
    const struct edit *edit = context;
    struct jobs jobs = {0};
    const struct job *job;
    enum status parsed = jobs_parse(buffer_text(text), &jobs);
    enum status st = parsed != ST_OK && !jobs_lookup(&jobs, edit->name)
                         ? parsed
                         : jobs_find(&jobs, edit->name, &job);

    if (st == ST_OK)
        apply_change(text, edit->name, edit->change);
    jobs_free(&jobs);
    return st;
}

enum status job_remove(struct home *home, const char *name)
{
    enum status st =
        home_edit_settings(home, change_section, &(struct edit){name, .change = CHANGE_REMOVE});

    return st == ST_OK ? job_log_remove(home, name) : st;
}

enum status job_set_paused(struct home *home, const char *name, bool paused)
{
    return home_edit_settings(
        home, change_section,
        &(struct edit){name, .change = paused ? CHANGE_PAUSE : CHANGE_RESUME});
}

static enum status note_section(void *names, const struct conf_line *line)
{
    const char *name = settings_job_name(line->section);

    if (name && !strings_contain(names, name))
        strings_add(names, name);
    return ST_OK;
}

enum status jobs_pause_all(struct buffer *text)
{
    struct strings names = {0};
    enum status st = conf_read(buffer_text(text), SETTINGS_FILE, note_section, &names);

    for (size_t i = 0; i < names.count; i++)
        apply_change(text, names.items[i], CHANGE_PAUSE);
    strings_free(&names);
    return st;
}
