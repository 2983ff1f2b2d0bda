/* From the backlog's blocks to stripes of the log. */
#include "src/volume/sender_parts.h"

/* The first copy is no instant of anything, so it goes in parts, which outlast an interruption. */
#define SEED_BYTES_MAX (64 * MIB)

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
    mirror->thin_batches += chain_is_short_handed(sender->chain);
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

/* The span waits for the writes that are under way, and holds up later ones. */
enum status batch_send(struct sender *sender)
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
