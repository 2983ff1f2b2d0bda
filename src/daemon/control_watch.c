/* Noticing changes by the times of the files that the status is made from. */
#include "src/daemon/control_watch.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/daemon/alerts.h"
#include "src/daemon/job_log.h"
#include "store/disk/kit.h"

#include <sys/stat.h>

/* Some of the status changes with nothing but the time. */
#define FRESH_MS (10 * MINUTE_MS)

enum {
    /* A backup changes the home all the time. Looking then takes one part in this many. */
    REST_FACTOR = 20
};

/* Reading a database makes its log, empty, and removes it again. That is no change. */
static uint64_t stamp_of(int dir)
{
    static const char *const names[] = {
        KEY_FILE,
        SETTINGS_FILE,
        ROSTER_FILE,
        KIT_PARTNERS_FILE,
        AS_OF_FILE,
        JOBS_FOLDER,
        ALERTS,
        HOME_CACHE "/catalog.db",
        HOME_CACHE "/catalog.db-wal",
        HOME_CACHE "/reports.db",
        HOME_CACHE "/reports.db-wal",
    };
    uint64_t stamp = 0;
    struct stat info;

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (fstatat(dir, names[i], &info, 0) == 0 && (info.st_size || S_ISDIR(info.st_mode))) {
            int64_t facts[] = {(int64_t)info.st_ino, info.st_size, info.st_mtim.tv_sec,
                               info.st_mtim.tv_nsec};

            stamp = checksum_of(bytes_at(facts, sizeof facts), stamp);
        }
    return stamp;
}

void watch_free(struct watch *watch)
{
    task_free(watch->task);
    json_decref(watch->reply);
}

bool watch_is_due(const struct watch *watch)
{
    int64_t now_ms = env_steady_ms(watch->options->env);

    if (watch->is_outdated || now_ms - watch->began_ms >= FRESH_MS)
        return true;
    return (watch->is_hurried || now_ms >= watch->rest_until_ms) &&
           stamp_of(watch->options->dir) != watch->stamp;
}

void watch_hurry(struct watch *watch, bool was_long)
{
    watch->is_hurried = true;
    watch->is_outdated |= was_long;
}

static void conclude(struct watch *watch, bool is_set_up, json_t *reply)
{
    int64_t now_ms = env_steady_ms(watch->options->env);

    json_decref(watch->reply);
    watch->reply = reply;
    watch->is_set_up = is_set_up;
    watch->rest_until_ms = now_ms + REST_FACTOR * (now_ms - watch->began_ms);
    task_free(watch->task);
    watch->task = NULL;
}

void watch_look(struct watch *watch)
{
    struct strings words = {0};

    watch->began_ms = env_steady_ms(watch->options->env);
    watch->stamp = stamp_of(watch->options->dir);
    watch->is_hurried = watch->is_outdated = false;
    watch->free_bytes = folder_free_bytes(watch->options->home_path);
    strings_add(&words, "status");
    if (!home_is_set_up(watch->options->dir))
        conclude(watch, false, NULL);
    else if (task_start(watch->options, &words, bytes_at(NULL, 0), &watch->task) != ST_OK)
        conclude(watch, true, client_error("failed", status_text()));
    strings_free(&words);
}

bool watch_read(struct watch *watch)
{
    if (!watch->task)
        return false;
    task_read(watch->task);
    if (!task_has_ended(watch->task))
        return false;
    conclude(watch, true, task_reply(watch->task));
    return true;
}
