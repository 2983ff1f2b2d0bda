/* The thread that writes the log: it cuts a batch, sends it, and waits for its quorum. After any
 * failure it claims the volume anew, which starts a new log from what the partners really have. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"

#include <stdlib.h>

/* With nobody waiting, a batch is cut at this size or age. */
#define BATCH_BYTES_RIPE (2 * MIB)
#define BATCH_RIPE_MS SECOND_MS
/* The first copy is no instant of anything, so it goes in parts, which outlast an interruption. */
#define SEED_BYTES_MAX (64 * MIB)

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

struct sender {
    struct mirror *mirror;
    struct chain *chain;
    struct chain_name log;
    struct parcel *parcel;
    struct buffer body, note;
    uint8_t *content;
    struct block_hash *hashes;
    bool owes_instant; /* The log does not end with a whole batch. */
    uint64_t bytes, stripes;
    int64_t sent_ms, caught_up_ms, retry_ms, yield_until_ms;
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

static enum status send_parcel(struct sender *sender, int64_t instant_ms)
{
    parcel_seal(sender->parcel, instant_ms, &sender->body, &sender->note);
    sender->owes_instant = !instant_ms;
    sender->bytes += sender->body.size;
    sender->stripes++;
    return chain_send(sender->chain, &sender->body, buffer_bytes(&sender->note));
}

/* The hash on record for a marked block is that of its last copy in the log, so one that has not
 * really changed is not sent. `content` is NULL for a hole. */
static enum status pack(struct sender *sender, struct range blocks, const uint8_t *content)
{
    const struct changes *changes = sender->mirror->replica.changes;
    size_t size = sender->mirror->geometry.block_bytes;
    enum status st = changes_get_hashes(changes, blocks, sender->hashes);
    bool changed = false;

    for (uint32_t i = 0; st == ST_OK && i < blocks.end - blocks.first; i++) {
        struct bytes block = content ? bytes_at(content + i * size, size) : bytes_at(NULL, 0);
        struct block_hash hash = block_hash_of(block);

        if (block_hash_equal(&hash, &sender->hashes[i]))
            continue;
        if (parcel_is_full(sender->parcel))
            st = send_parcel(sender, 0);
        parcel_add(sender->parcel, blocks.first + i, block, &hash);
        sender->hashes[i] = hash;
        changed = sender->owes_instant = true;
    }
    return st == ST_OK && changed ? changes_set_hashes(changes, blocks, sender->hashes) : st;
}

static enum status read_run(struct sender *sender, struct range blocks, bool *is_hole)
{
    struct mirror *mirror = sender->mirror;
    const struct geometry *geometry = &mirror->geometry;
    enum status st = ST_OK;

    pthread_mutex_unlock(&mirror->lock);
    *is_hole = image_has_hole(&mirror->replica.image, geometry, blocks);
    if (!*is_hole)
        st = image_read_blocks(&mirror->replica.image, geometry, blocks, sender->content);
    pthread_mutex_lock(&mirror->lock);
    return st;
}

/* With the lock held. Yields no blocks if a writer has got there first. */
static enum status take_run(struct sender *sender, struct range *blocks, bool *is_hole)
{
    struct mirror *mirror = sender->mirror;
    struct bitset *unsent = &mirror->backlog.unsent;
    uint32_t first = bitset_next(unsent, 0),
             most = (uint32_t)(RUN_BYTES_MAX / mirror->geometry.block_bytes);
    struct span span;

    span_take(mirror, &span,
              (struct range){first, bitset_run_end(unsent, first, MIN(first + most, unsent->size))},
              false);
    *blocks = (struct range){
        first, bitset_has(unsent, first) ? bitset_run_end(unsent, first, span.blocks.end) : first};

    unsigned generation = mirror->generation;
    enum status st = blocks->end > first ? read_run(sender, *blocks, is_hole) : ST_OK;

    if (st == ST_OK)
        bitset_remove(unsent, blocks->first, blocks->end);
    else
        blocks->end = first;
    span_drop(mirror, &span);
    return mirror_survive(mirror, generation, st) ? ST_OK : st;
}

/* Saved blocks go first, since writers may be waiting for their room. ST_MISSING at the end. */
static enum status send_some(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    struct range blocks = {0};
    bool is_hole = false;

    pthread_mutex_lock(&mirror->lock);

    enum status st = backlog_take_saved(&mirror->backlog, &blocks.first, sender->content);

    if (st == ST_OK) {
        blocks = range_of(blocks.first);
        pthread_cond_broadcast(&mirror->changed);
    } else if (st == ST_MISSING && mirror->backlog.unsent.count) {
        st = take_run(sender, &blocks, &is_hole);
    }
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK && blocks.end > blocks.first)
        st = pack(sender, blocks, is_hole ? NULL : sender->content);
    return st == ST_OK ? env_check_stop(&mirror->sender.env) : st;
}

static void note_placed(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;

    backlog_settle(&mirror->backlog);
    mirror->placed = (struct log_mark){sender->log.version, chain_length(sender->chain)};
    mirror->logged_bytes = sender->bytes;
    mirror->logged_stripes = sender->stripes;
    mirror->safe_ms = mirror->backlog.cut_ms;
    if (mirror->is_degraded && backlog_bytes(&mirror->backlog) <= BATCH_BYTES_RIPE) {
        mirror->is_degraded = false;
        env_note(mirror->env, NOTE_WARNING, "volume %s has caught up, and is no longer degraded",
                 mirror_name(mirror));
    }
    sender->retry_ms = 0;
    pthread_cond_broadcast(&mirror->changed);
    pthread_cond_signal(&mirror->keeper.called);
}

/* With the lock held. The span waits for the writes that are under way, and holds up later ones. */
static enum status send_batch(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    enum status st = ST_OK;
    struct span span;

    span_take(mirror, &span, mirror_all(mirror), false);
    if (!mirror->must_claim)
        backlog_cut(&mirror->backlog,
                    mirror->replica.volume.is_whole
                        ? UINT32_MAX
                        : (uint32_t)(SEED_BYTES_MAX / mirror->geometry.block_bytes));
    span_drop(mirror, &span);
    pthread_mutex_unlock(&mirror->lock);
    while ((st = send_some(sender)) == ST_OK)
        continue;
    pthread_mutex_lock(&mirror->lock);
    if (st != ST_MISSING || mirror->backlog.is_torn)
        return st == ST_MISSING ? ST_OK : st;

    int64_t instant_ms = MAX(mirror->backlog.cut_ms, 1);

    pthread_mutex_unlock(&mirror->lock);
    st = sender->owes_instant ? send_parcel(sender, instant_ms) : ST_OK;
    if (st == ST_OK)
        st = chain_settle(sender->chain);
    sender->sent_ms = env_steady_ms(mirror->env);
    pthread_mutex_lock(&mirror->lock);
    if (st == ST_OK)
        note_placed(sender);
    return st;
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
        st = is_due(mirror) ? send_batch(sender) : idle(sender);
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

static enum status hold_tenure(struct sender *sender)
{
    struct mirror *mirror = sender->mirror;
    struct tenure_claim *claim = &mirror->claim;
    enum status st = worker_connect(mirror, &mirror->sender);

    if (st == ST_OK && env_steady_ms(mirror->env) < sender->yield_until_ms &&
        (st = catch_up(sender)) == ST_OK)
        return fail(ST_STALE, "another machine is taking it over");
    if (st == ST_OK && !claim->volume.geometry.blocks) {
        pthread_mutex_lock(&mirror->lock);
        claim->placed = mirror->placed;
        mirror->must_claim = false;
        pthread_mutex_unlock(&mirror->lock);
        st = tenure_claim(mirror->sender.disk, mirror->replica.station, claim);
    }
    if (st == ST_OK)
        st = mirror_reconcile(mirror, &claim->volume);

    struct chain_name log = claim->volume.log;

    volume_free(&claim->volume);
    if (st == ST_OK && (st = write_log(sender, &log)) == ST_STALE)
        sender->yield_until_ms = env_steady_ms(mirror->env) + YIELD_MS;
    return st;
}

/* With the lock held. A claim costs a commit, so one that leads nowhere is repeated ever later. */
static void wait_to_retry(struct sender *sender, enum status why)
{
    struct mirror *mirror = sender->mirror;

    sender->retry_ms = MAX(2 * sender->retry_ms, RETRY_LEAST_MS);
    sender->retry_ms = MIN(sender->retry_ms,
                           why == ST_NO_QUORUM || why == ST_STALE ? RETRY_AWAY_MS : RETRY_MOST_MS);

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
    buffer_free(&sender.body);
    buffer_free(&sender.note);
    free(sender.content);
    free(sender.hashes);
    return NULL;
}
