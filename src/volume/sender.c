/* The thread that writes the log, a batch at a time. After any failure it claims the volume anew,
 * which starts a new log from what the partners really have. */
#include "src/volume/sender_parts.h"

#include "base/memory.h"

#include <stdlib.h>

enum {
    POLL_MS = 50,
    /* Blocks beyond the quorum are looked after for this long, and then left to the cleaner. */
    LINGER_MS = 10000,
    CATCH_UP_INTERVAL_MS = 30000,
    RETRY_LEAST_MS = 500,
    RETRY_AWAY_MS = 4000,
    RETRY_MOST_MS = 120000,
    /* A machine that has raised the fence gets this long to commit before we bid against it. */
    YIELD_MS = 60000,
};

void sender_nudge(struct mirror *mirror)
{
    if (mirror->sender_sleeps || backlog_is_ripe(&mirror->backlog, BATCH_BYTES_RIPE, BATCH_RIPE_MS))
        pthread_cond_signal(&mirror->sender.called);
}

void sender_hurry(struct mirror *mirror)
{
    mirror->hurry = mirror->backlog.written;
    pthread_cond_signal(&mirror->sender.called);
}

/* Learns of new partners, of space that has been freed, and of a takeover while we are idle. */
static enum status catch_up(struct sender *sender)
{
    struct worker *worker = &sender->mirror->sender;
    const struct station *station = sender->mirror->replica.station;
    struct volume volume = {0};

    if (home_reload(worker->home) != ST_OK)
        env_note(&worker->env, NOTE_DETAIL, "%s", status_text());

    enum status st = disk_catch_up(worker->disk, DISK_WRITE);

    if (st == ST_OK)
        st = volume_load(worker->disk, station_id(station), &volume);
    if (st == ST_OK)
        st = tenure_check(station, &volume);
    disk_unpin(worker->disk);
    volume_free(&volume);
    sender->caught_up_ms = env_steady_ms(&worker->env);
    return st;
}

static bool is_due(const struct mirror *mirror)
{
    const struct backlog *backlog = &mirror->backlog;

    return backlog->placed < backlog->written &&
           (mirror->hurry > backlog->placed || mirror->is_draining || backlog->batch.count ||
            backlog_is_ripe(backlog, BATCH_BYTES_RIPE, BATCH_RIPE_MS));
}

/* With the lock held. */
static enum status idle(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    int64_t now_ms = env_steady_ms(mirror->env);

    mirror->sender_sleeps = !mirror->backlog.fresh.count && now_ms - sender->sent_ms > LINGER_MS;
    mirror_wait(mirror, &mirror->sender.called, mirror->sender_sleeps ? LINGER_MS : POLL_MS);
    mirror->sender_sleeps = false;
    if (is_due(mirror))
        return ST_OK;
    pthread_mutex_unlock(&mirror->lock);

    enum status st = chain_poll(sender->chain);

    pthread_mutex_lock(&mirror->lock);
    return st;
}

/* With the lock held. Returns ST_OK when the mirror has drained, or has to claim anew. */
static enum status keep_sending(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    enum status st = ST_OK;

    while (st == ST_OK && !mirror->must_claim && (is_due(mirror) || !mirror->is_draining)) {
        st = is_due(mirror) ? batch_send(sender) : idle(sender);
        if (st == ST_OK &&
            env_steady_ms(mirror->env) - sender->caught_up_ms > CATCH_UP_INTERVAL_MS) {
            pthread_mutex_unlock(&mirror->lock);
            st = catch_up(sender);
            pthread_mutex_lock(&mirror->lock);
        }
    }
    return st;
}

static enum status write_log(struct sender *sender, const struct chain_name *log)
{
    struct mirror *mirror = sender->mirror;

    sender->log = *log;
    sender->chain = chain_open(mirror->sender.disk, log);
    sender->parcel = parcel_new(&mirror->geometry, &log->shape);
    sender->owes_instant = false;
    sender->caught_up_ms = env_steady_ms(mirror->env);
    pthread_mutex_lock(&mirror->lock);
    if (mirror->outage.status != ST_OK)
        env_note(mirror->env, NOTE_INFO, "volume %s is being mirrored again", mirror_name(mirror));
    mirror->outage.status = ST_OK;
    mirror->placed = (struct log_mark){log->version, 0};

    struct failure outcome = {0};

    failure_keep(&outcome, keep_sending(sender));
    backlog_take_back(&mirror->backlog);
    pthread_mutex_unlock(&mirror->lock);
    if (outcome.status == ST_OK)
        failure_keep(&outcome, chain_drain(sender->chain));
    chain_close(sender->chain);
    parcel_free(sender->parcel);
    return failure_raise(&outcome);
}

/* A claim costs a commit, so none is made that could lead nowhere. */
static enum status check_prospects(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    bool yields = env_steady_ms(mirror->env) < sender->yield_until_ms;
    enum status st = yields || mirror->outage.status == ST_FULL ? catch_up(sender) : ST_OK;

    if (st == ST_OK && yields)
        return fail(ST_STALE, "another machine is taking it over");
    if (st == ST_OK && mirror->outage.status == ST_FULL && !chain_has_room(mirror->sender.disk))
        return failure_raise(&mirror->outage);
    return st;
}

/* The keeper gives way, or flushes would wait for a whole round of compaction. */
static enum status claim_again(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    enum status st = check_prospects(sender);

    if (st != ST_OK)
        return st;
    pthread_mutex_lock(&mirror->lock);
    mirror->claim.placed = mirror->placed;
    mirror->must_claim = false;
    mirror->keeper.stop = true;
    pthread_mutex_unlock(&mirror->lock);
    return tenure_claim(mirror->sender.disk, mirror->replica.station, &mirror->claim);
}

static enum status hold_tenure(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    struct tenure_claim *claim = &mirror->claim;
    enum status st = worker_connect(mirror, &mirror->sender);

    if (st == ST_OK && !claim->volume.geometry.blocks)
        st = claim_again(sender);
    if (st == ST_OK)
        st = mirror_reconcile(mirror, &claim->volume);

    struct chain_name log = claim->volume.log;

    volume_free(&claim->volume);
    if (st == ST_OK && (st = write_log(sender, &log)) == ST_STALE)
        sender->yield_until_ms = env_steady_ms(mirror->env) + YIELD_MS;
    return st;
}

/* With the lock held. */
static void wait_to_retry(struct sender *sender, enum status why)
{
    struct mirror *mirror = sender->mirror;

    sender->retry_ms = MAX(2 * sender->retry_ms, RETRY_LEAST_MS);
    sender->retry_ms = MIN(
        sender->retry_ms,
        why == ST_NO_QUORUM || why == ST_STALE || why == ST_FULL ? RETRY_AWAY_MS : RETRY_MOST_MS);

    int64_t until_ms = env_steady_ms(mirror->env) + sender->retry_ms;

    while (!mirror->is_draining && !mirror->sender.stop && env_steady_ms(mirror->env) < until_ms)
        mirror_wait(mirror, &mirror->sender.called, RETRY_LEAST_MS);
}

/* Returns whether to go on. A drain gets one attempt of its own, however recent the last was. */
static bool deal_with(struct sender *sender, enum status outcome, bool was_draining)
{
    struct mirror *mirror = sender->mirror;
    struct failure failure = {0};

    failure_keep(&failure, outcome);
    if (outcome == ST_CONFLICT || outcome == ST_MISSING)
        mirror_depose(mirror, outcome);
    if (outcome != ST_OK)
        worker_disconnect(mirror, &mirror->sender, outcome);
    pthread_mutex_lock(&mirror->lock);

    bool goes_on = mirror->end.status == ST_OK && outcome != ST_INTERRUPTED &&
                   (outcome == ST_OK ? mirror->must_claim : !was_draining);

    if (outcome != ST_OK && outcome != ST_INTERRUPTED) {
        if (goes_on && mirror->outage.status == ST_OK)
            env_note(mirror->env, NOTE_WARNING, "volume %s is not being mirrored: %s",
                     mirror_name(mirror), failure.text);
        mirror->outage = failure;
        pthread_cond_broadcast(&mirror->changed);
        if (goes_on)
            wait_to_retry(sender, outcome);
    }
    pthread_mutex_unlock(&mirror->lock);
    return goes_on;
}

void *sender_run(void *argument)
{
    struct mirror *mirror = argument;
    struct sender sender = {
        .mirror = mirror,
        .content = memory_resize(NULL, RUN_BYTES_MAX),
        .hashes =
            memory_zeroed(RUN_BYTES_MAX / mirror->geometry.block_bytes, sizeof(struct block_hash)),
    };

    for (bool goes_on = true; goes_on;) {
        pthread_mutex_lock(&mirror->lock);

        bool was_draining = mirror->is_draining;

        pthread_mutex_unlock(&mirror->lock);
        goes_on = deal_with(&sender, hold_tenure(&sender), was_draining);
    }
    pthread_mutex_lock(&mirror->lock);
    mirror->sender_has_ended = true;
    pthread_cond_broadcast(&mirror->changed);
    pthread_mutex_unlock(&mirror->lock);
    buffer_free(&sender.body);
    buffer_free(&sender.note);
    free(sender.content);
    free(sender.hashes);
    return NULL;
}
