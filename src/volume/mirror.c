/* A mirror's life, its workers, and the spans by which they share the image. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"
#include "base/pool.h"
#include "base/units.h"

#include <stdlib.h>
#include <time.h>

enum {
    LOOK_MS = 100
};

const char *mirror_name(const struct mirror *mirror)
{
    return mirror->replica.volume.name;
}

const struct geometry *mirror_geometry(const struct mirror *mirror)
{
    return &mirror->geometry;
}

struct range mirror_all(const struct mirror *mirror)
{
    return (struct range){0, mirror->geometry.blocks};
}

uint32_t mirror_count_absent(const struct mirror *mirror, struct range blocks)
{
    return bitset_count_in(changes_absent(mirror->replica.changes), blocks.first, blocks.end);
}

void mirror_wait(struct mirror *mirror, pthread_cond_t *condition, int64_t most_ms)
{
    struct timespec until = thread_deadline(most_ms);

    pthread_cond_clockwait(condition, &mirror->lock, CLOCK_MONOTONIC, &until);
}

static bool is_held_up(const struct mirror *mirror, const struct span *span)
{
    for (const struct span *earlier = mirror->spans; earlier != span; earlier = earlier->next)
        if ((earlier->is_exclusive || span->is_exclusive) &&
            earlier->blocks.first < span->blocks.end && span->blocks.first < earlier->blocks.end)
            return true;
    return false;
}

void span_take(struct mirror *mirror, struct span *span, struct range blocks, bool is_exclusive)
{
    struct span **link = &mirror->spans;

    while (*link)
        link = &(*link)->next;
    *span = (struct span){blocks, is_exclusive, NULL};
    *link = span;
    while (is_held_up(mirror, span))
        pthread_cond_wait(&mirror->span_dropped, &mirror->lock);
}

void span_drop(struct mirror *mirror, const struct span *span)
{
    struct span **link = &mirror->spans;

    while (*link != span)
        link = &(*link)->next;
    *link = span->next;
    if (span->next)
        pthread_cond_broadcast(&mirror->span_dropped);
}

enum status worker_connect(struct mirror *mirror, struct worker *worker)
{
    struct disk *disk = worker->disk;
    enum status st =
        worker->home ? ST_OK : home_open(&worker->env, mirror->home_path, &worker->home);

    if (st == ST_OK && !disk && (st = disk_open(worker->home, NULL, &disk)) == ST_OK)
        disk_limit_patience(disk, mirror->options.wait_ms);
    pthread_mutex_lock(&mirror->lock);
    worker->disk = disk;
    pthread_mutex_unlock(&mirror->lock);
    return st;
}

/* The home stays, since the replica borrows from the sender's. */
void worker_disconnect(struct mirror *mirror, struct worker *worker, enum status why)
{
    struct disk *disk = worker->disk;

    pthread_mutex_lock(&mirror->lock);
    worker->disk = NULL;
    pthread_mutex_unlock(&mirror->lock);
    disk_close(disk);
    if (worker->home && ((why == ST_CACHE && home_discard_cache(worker->home) != ST_OK) ||
                         home_reload(worker->home) != ST_OK))
        env_note(mirror->env, NOTE_DETAIL, "%s", status_text());
}

void mirror_depose(struct mirror *mirror, enum status why)
{
    pthread_mutex_lock(&mirror->lock);
    failure_keep(&mirror->end, why);
    pthread_cond_broadcast(&mirror->changed);
    pthread_mutex_unlock(&mirror->lock);
    if (why == ST_CONFLICT && station_hold(mirror->replica.station, NULL) != ST_OK)
        env_note(mirror->env, NOTE_WARNING, "%s", status_text());
}

static void worker_init(struct worker *worker, const struct env *env)
{
    worker->env = *env;
    pthread_cond_init(&worker->called, NULL);
}

static enum status worker_start(struct mirror *mirror, struct worker *worker, void *(*run)(void *))
{
    worker->env.stop = &worker->stop;

    enum status st = thread_start(&worker->thread, run, mirror);

    worker->is_running = st == ST_OK;
    return st;
}

static void worker_join(struct mirror *mirror, struct worker *worker)
{
    pthread_mutex_lock(&mirror->lock);
    worker->stop = worker->quits = true;
    pthread_cond_signal(&worker->called);
    pthread_mutex_unlock(&mirror->lock);
    if (worker->is_running)
        pthread_join(worker->thread, NULL);
    worker->is_running = false;
}

static void worker_free(struct worker *worker)
{
    disk_close(worker->disk);
    home_close(worker->home);
    pthread_cond_destroy(&worker->called);
}

static struct mirror *mirror_new(const struct env *env, const char *home,
                                 const struct mirror_options *options)
{
    struct mirror *mirror = memory_zeroed(1, sizeof *mirror);

    mirror->env = env;
    mirror->options = *options;
    mirror->home_path = memory_string(home);
    mirror->rebuilds_all = true;
    pthread_mutex_init(&mirror->lock, NULL);
    pthread_mutex_init(&mirror->tidying, NULL);
    pthread_cond_init(&mirror->changed, NULL);
    pthread_cond_init(&mirror->span_dropped, NULL);
    worker_init(&mirror->sender, env);
    worker_init(&mirror->keeper, env);
    worker_init(&mirror->rebuilder, env);
    return mirror;
}

enum status mirror_open(const struct env *env, const char *home, const char *name,
                        const struct mirror_options *options, struct mirror **out)
{
    struct mirror *mirror = mirror_new(env, home, options);
    struct failure outcome = {0};
    enum status st = mirror_start_up(mirror, name);

    if (st == ST_OK)
        st = worker_start(mirror, &mirror->sender, sender_run);
    if (st == ST_OK)
        st = worker_start(mirror, &mirror->keeper, keeper_run);
    if (st == ST_OK)
        st = worker_start(mirror, &mirror->rebuilder, rebuilder_run);
    *out = st == ST_OK ? mirror : NULL;
    if (st == ST_OK)
        return st;
    failure_keep(&outcome, st);
    worker_join(mirror, &mirror->rebuilder);
    worker_join(mirror, &mirror->keeper);
    worker_join(mirror, &mirror->sender);
    if (st == ST_CACHE)
        worker_disconnect(mirror, &mirror->sender, st);
    mirror_free(mirror);
    return failure_raise(&outcome);
}

static enum status check_all_placed(struct mirror *mirror)
{
    if (mirror->backlog.placed == mirror->backlog.written)
        return ST_OK;
    if (failure_raise(&mirror->outage) == ST_OK)
        return fail(ST_INTERRUPTED, "interrupted");
    return fail_within(mirror->outage.status,
                       "up to %s of volume %s is only in its image, and will be sent the next time",
                       units_size(backlog_bytes(&mirror->backlog)).text, mirror_name(mirror));
}

static void await_drain(struct mirror *mirror, enum mirror_drain drain)
{
    struct backlog *backlog = &mirror->backlog;

    pthread_mutex_lock(&mirror->lock);
    if (drain == DRAIN_REGARDLESS && backlog->placed < backlog->written)
        env_note(mirror->env, NOTE_INFO, "sending the last %s of volume %s",
                 units_size(backlog_bytes(backlog)).text, mirror_name(mirror));
    mirror->is_draining = true;
    pthread_cond_signal(&mirror->sender.called);
    while (drain != DRAIN_NOTHING && !mirror->sender_has_ended &&
           (drain == DRAIN_REGARDLESS || env_check_stop(mirror->env) == ST_OK))
        mirror_wait(mirror, &mirror->changed, LOOK_MS);
    pthread_mutex_unlock(&mirror->lock);
}

enum status mirror_stop(struct mirror *mirror, enum mirror_drain drain)
{
    struct failure outcome = {0};

    pthread_mutex_lock(&mirror->lock);
    mirror->is_stopping = true;
    pthread_cond_broadcast(&mirror->changed);
    while (mirror->requests)
        pthread_cond_wait(&mirror->changed, &mirror->lock);
    /* What is unsent would end with this process if the image has just been removed. */
    mirror_survive(mirror, mirror->generation, image_check_closely(&mirror->replica.image));
    pthread_mutex_unlock(&mirror->lock);
    worker_join(mirror, &mirror->rebuilder);
    worker_join(mirror, &mirror->keeper);
    await_drain(mirror, drain);
    worker_join(mirror, &mirror->sender);
    mirror->keeper.env.stop = drain == DRAIN_REGARDLESS ? NULL : mirror->env->stop;
    failure_keep(&outcome, failure_raise(&mirror->end));

    enum status st = mirror_tidy(mirror);

    failure_keep(&outcome,
                 st == ST_OK ? changes_seal(mirror->replica.changes, &mirror->replica.image) : st);
    failure_keep(&outcome, check_all_placed(mirror));
    if (outcome.status == ST_OK && drain != DRAIN_NOTHING)
        failure_keep(&outcome, keeper_finish(mirror));
    if (mirror->spoiled.count)
        failure_keep(
            &outcome,
            fail(ST_LOST,
                 "%s of volume %s lost its last writes with the image, and has older content",
                 units_size(geometry_bytes_of(&mirror->geometry, mirror->spoiled.count)).text,
                 mirror_name(mirror)));
    return failure_raise(&outcome);
}

void mirror_free(struct mirror *mirror)
{
    if (!mirror)
        return;
    flash_close(mirror->flash);
    backlog_close(&mirror->backlog);
    image_close(&mirror->former);
    image_close(&mirror->failed);
    replica_close(&mirror->replica);
    volume_free(&mirror->claim.volume);
    heat_free(&mirror->heat);
    bitset_free(&mirror->hopeless);
    bitset_free(&mirror->spoiled);
    worker_free(&mirror->sender);
    worker_free(&mirror->keeper);
    worker_free(&mirror->rebuilder);
    pthread_cond_destroy(&mirror->changed);
    pthread_cond_destroy(&mirror->span_dropped);
    pthread_mutex_destroy(&mirror->tidying);
    pthread_mutex_destroy(&mirror->lock);
    free(mirror->home_path);
    free(mirror);
}
