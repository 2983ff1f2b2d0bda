/* Putting absent blocks into the image. One comes from the cache or an old image if that has it
 * right, and otherwise from the partners. */
#include "src/volume/rebuilder_parts.h"

enum {
    /* A dying disk can take long over each. */
    DONOR_FAULTS_MAX = 16
};

enum status landing_fail(struct rebuilder *rebuilder, struct range blocks, enum status why)
{
    struct mirror *mirror = rebuilder->mirror;

    pthread_mutex_lock(&mirror->lock);
    if (why != mirror->trouble.status && why != ST_INTERRUPTED)
        env_note(mirror->env, NOTE_WARNING, "some of volume %s cannot be rebuilt%s: %s",
                 mirror_name(mirror), why == ST_LOST ? "" : " for now", status_text());
    mirror->trouble.status = ST_OK;
    failure_keep(&mirror->trouble, why);
    mirror->troubled_ms = env_steady_ms(mirror->env);
    for (uint32_t block = blocks.first; why == ST_LOST && block < blocks.end; block++)
        if (mirror_count_absent(mirror, range_of(block)))
            bitset_add(&mirror->hopeless, block, block + 1);
    pthread_cond_broadcast(&mirror->changed);
    pthread_mutex_unlock(&mirror->lock);
    return why == ST_LOST || why == ST_NO_QUORUM ? ST_OK : why;
}

/* With the lock and the span held. A marked block may be in the log with other content, so it is
 * sent like a write. */
static enum status write_absent(struct mirror *mirror, struct range blocks, const uint8_t *content,
                                const struct block_hash *hash)
{
    struct replica *replica = &mirror->replica;
    bool is_marked = bitset_has(changes_marked(replica->changes), blocks.first);
    enum status st = mirror_stir(mirror);

    if (st == ST_OK && is_marked)
        st = changes_mark(replica->changes, blocks);
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK)
        st = image_write_blocks(&replica->image, &mirror->geometry, blocks, content);
    if (st == ST_OK && !is_marked)
        st = changes_set_hashes(replica->changes, blocks, hash);
    pthread_mutex_lock(&mirror->lock);
    if (st == ST_OK && is_marked)
        backlog_add(&mirror->backlog, blocks);
    return st == ST_OK ? changes_gain(replica->changes, blocks) : st;
}

/* One block, or with no content a run of zeros. A write that has come first wins. ST_STALE if the
 * image has been replaced, since the view may then be older than what that lacks. */
static enum status land(struct rebuilder *rebuilder, struct range blocks, const uint8_t *content,
                        const struct block_hash *hash)
{
    struct mirror *mirror = rebuilder->mirror;
    struct span span;

    pthread_mutex_lock(&mirror->lock);
    span_take(mirror, &span, blocks, true);

    const struct bitset *absent = changes_absent(mirror->replica.changes);
    enum status st = rebuilder->generation == mirror->generation ? ST_OK : ST_STALE;

    for (uint32_t first = blocks.first, end; st == ST_OK && first < blocks.end; first = end) {
        end = bitset_run_end(changes_marked(mirror->replica.changes), first,
                             bitset_run_end(absent, first, blocks.end));
        if (bitset_has(absent, first))
            st = write_absent(mirror, (struct range){first, end}, content, hash);
    }
    span_drop(mirror, &span);
    if (mirror->demands)
        pthread_cond_broadcast(&mirror->changed);
    if (mirror_survive(mirror, rebuilder->generation, st))
        st = ST_STALE;
    pthread_mutex_unlock(&mirror->lock);
    return st;
}

enum status landing_take(void *context, const struct want *want, enum status outcome,
                         struct bytes stored)
{
    struct rebuilder *rebuilder = context;
    struct bytes content;

    rebuilder->fetched_bytes += stored.size;
    if (outcome == ST_OK &&
        (outcome = unpacker_open(rebuilder->unpacker, &want->slot, stored, &content)) == ST_OK)
        return land(rebuilder, range_of(want->number), content.data, &want->slot.hash);
    return landing_fail(rebuilder, range_of(want->number), outcome);
}

struct seeking {
    struct rebuilder *rebuilder;
    struct wants *wants;
    struct range zeros; /* A run that has yet to land. */
};

static enum status land_zeros(struct seeking *seeking)
{
    struct range zeros = seeking->zeros;

    seeking->zeros.first = zeros.end;
    return zeros.first < zeros.end ? land(seeking->rebuilder, zeros, NULL, NULL) : ST_OK;
}

static bool find_nearby(struct rebuilder *rebuilder, uint32_t block, const struct slot *slot)
{
    struct mirror *mirror = rebuilder->mirror;
    const struct image *donor = rebuilder->generation ? &mirror->failed : &mirror->former;
    struct bytes content = bytes_at(rebuilder->content, mirror->geometry.block_bytes);

    if (flash_read(mirror->flash, block, rebuilder->content) &&
        block_has_hash(content, &slot->hash))
        return true;
    if (!donor->path || rebuilder->donor_faults >= DONOR_FAULTS_MAX)
        return false;
    if (image_read_blocks(donor, &mirror->geometry, range_of(block), rebuilder->content) == ST_OK)
        return block_has_hash(content, &slot->hash);
    rebuilder->donor_faults++;
    return false;
}

static enum status seek_block(void *context, uint32_t block, const struct slot *slot)
{
    struct seeking *seeking = context;
    struct rebuilder *rebuilder = seeking->rebuilder;

    if (!slot->extent.size && seeking->zeros.end == block) {
        seeking->zeros.end++;
        return ST_OK;
    }
    if (!slot->extent.size) {
        enum status st = land_zeros(seeking);

        seeking->zeros = range_of(block);
        return st;
    }
    if (find_nearby(rebuilder, block, slot))
        return land(rebuilder, range_of(block), rebuilder->content, &slot->hash);
    wants_add(seeking->wants, block, slot);
    return ST_OK;
}

enum status landing_seek(struct rebuilder *rebuilder, struct wants *wants)
{
    struct seeking seeking = {.rebuilder = rebuilder, .wants = wants};
    const struct geometry *geometry = &rebuilder->mirror->geometry;
    struct bitset *sought = &rebuilder->sought;
    enum status st = ST_OK;

    for (uint32_t first = bitset_next(sought, 0), end; st == ST_OK && first < sought->size;
         first = bitset_next(sought, end)) {
        end = bitset_run_end(sought, first,
                             geometry_leaf(geometry, first / geometry->leaf_blocks).end);
        st = map_each(rebuilder->map, (struct range){first, end}, seek_block, &seeking);
        if (st == ST_LOST || st == ST_NO_QUORUM)
            st = landing_fail(rebuilder, (struct range){first, end}, st);
    }
    bitset_clear(sought);
    return st == ST_OK ? land_zeros(&seeking) : st;
}
