/* At the start of a log. Any marked block may or may not have reached the partners before, so its
 * hash on record is set to what they really have. The sender then sends just those that differ. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"

#include <stdlib.h>

struct reconciling {
    struct mirror *mirror;
    struct bitset marked, absent;
    struct block_hash *hashes; /* Those of the leaf at hand. */
    struct stripe_id last_stripe;
    bool last_is_placed, has_surprise;
};

/* A stripe that never had its quorum may be readable all the same. Its blocks are sent again. */
static struct block_hash hash_to_record(struct reconciling *reconciling, const struct slot *slot)
{
    const struct stripe_id *id = &slot->extent.stripe;
    struct disk *disk = reconciling->mirror->sender.disk;
    struct stripe stripe;

    if (slot->extent.size && !stripe_id_equal(id, &reconciling->last_stripe)) {
        reconciling->last_stripe = *id;
        reconciling->last_is_placed =
            disk_stripe(disk, id, &stripe) == ST_OK && tenancy_has_quorum(disk, &stripe);
    }
    return !slot->extent.size || reconciling->last_is_placed ? slot->hash : block_hash_void();
}

static enum status reconcile_block(void *context, uint32_t block, const struct slot *slot)
{
    struct reconciling *reconciling = context;
    const struct changes *changes = reconciling->mirror->replica.changes;
    struct block_hash recorded;
    enum status st = changes_next_hash(changes, block, reconciling->hashes, &recorded);

    if (st != ST_OK)
        return st;
    if (!bitset_has(&reconciling->marked, block)) {
        reconciling->has_surprise |=
            !bitset_has(&reconciling->absent, block) && !block_hash_equal(&recorded, &slot->hash);
        return ST_OK;
    }

    struct block_hash hash = hash_to_record(reconciling, slot);

    return block_hash_equal(&recorded, &hash) ? ST_OK
                                              : changes_set_hashes(changes, range_of(block), &hash);
}

/* The next run of whole leaves, from `from` on, each of which has a marked block. */
static struct range next_leaves(const struct geometry *geometry, const struct bitset *marked,
                                uint32_t from)
{
    uint32_t next = bitset_next(marked, from);
    struct range run = {next - next % geometry->leaf_blocks, next - next % geometry->leaf_blocks};

    while (next < geometry->blocks && next - run.end < geometry->leaf_blocks) {
        run.end = MIN(run.end + geometry->leaf_blocks, geometry->blocks);
        next = bitset_next(marked, run.end);
    }
    return run;
}

/* The claim has made its snapshot, so marks can take the place of the suspicion. */
static enum status take_marks(struct reconciling *out)
{
    struct mirror *mirror = out->mirror;
    struct replica *replica = &mirror->replica;
    enum status st = ST_OK;

    pthread_mutex_lock(&mirror->lock);
    if (!mirror->must_claim && station_binding(replica->station).is_suspect &&
        (st = mirror_mark_all(mirror)) == ST_OK && (st = changes_sync(replica->changes)) == ST_OK)
        st = station_note_suspect(replica->station, false);
    bitset_add_all(&out->marked, changes_marked(replica->changes));
    bitset_add_all(&out->absent, changes_absent(replica->changes));
    pthread_mutex_unlock(&mirror->lock);
    return st;
}

/* What looks like a crash may be a machine that was rolled back, image and all, so then every block
 * is looked at. */
static enum status go_through(struct reconciling *reconciling, struct map *map)
{
    const struct mirror *mirror = reconciling->mirror;
    enum status st = ST_OK;

    if (!mirror->claim.is_exact)
        return map_each(map, mirror_all(mirror), reconcile_block, reconciling);
    for (struct range run = next_leaves(&mirror->geometry, &reconciling->marked, 0);
         st == ST_OK && run.first < run.end;
         run = next_leaves(&mirror->geometry, &reconciling->marked, run.end))
        st = map_each(map, run, reconcile_block, reconciling);
    return st;
}

enum status mirror_reconcile(struct mirror *mirror, const struct volume *volume)
{
    const struct geometry *geometry = &mirror->geometry;
    struct reconciling reconciling = {
        .mirror = mirror,
        .marked = bitset_new(geometry->blocks),
        .absent = bitset_new(geometry->blocks),
        .hashes = memory_zeroed(geometry->leaf_blocks, sizeof(struct block_hash)),
    };
    struct map *map = NULL;
    enum status st = take_marks(&reconciling);

    if (st == ST_OK)
        st = disk_pin(mirror->sender.disk);
    if (st == ST_OK &&
        (st = map_open_at(mirror->sender.disk, volume, &volume->checkpoint, &map)) == ST_OK)
        st = go_through(&reconciling, map);
    disk_unpin(mirror->sender.disk);
    pthread_mutex_lock(&mirror->lock);
    if (st == ST_OK && reconciling.has_surprise)
        st = mirror_suspect(mirror, "is not what the partners were last sent");
    mirror->claim.is_exact |= st == ST_OK;
    pthread_mutex_unlock(&mirror->lock);
    map_close(map);
    bitset_free(&reconciling.marked);
    bitset_free(&reconciling.absent);
    free(reconciling.hashes);
    return st;
}
