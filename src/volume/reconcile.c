/* At the start of a log. Any marked block may or may not have reached the partners before, so its
 * hash on record is set to what they really have. The sender then sends just those that differ. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"

#include <stdlib.h>

struct reconciling {
    struct mirror *mirror;
    struct bitset marked;
    struct block_hash *hashes; /* Those of the leaf at hand. */
};

static enum status reconcile_block(void *context, uint32_t block, const struct slot *slot)
{
    const struct reconciling *reconciling = context;
    const struct geometry *geometry = &reconciling->mirror->geometry;
    const struct changes *changes = reconciling->mirror->replica.changes;
    uint32_t place = block % geometry->leaf_blocks;
    enum status st =
        place ? ST_OK
              : changes_get_hashes(changes, geometry_leaf(geometry, block / geometry->leaf_blocks),
                                   reconciling->hashes);

    if (st != ST_OK || !bitset_has(&reconciling->marked, block) ||
        block_hash_equal(&reconciling->hashes[place], &slot->hash))
        return st;
    return changes_set_hashes(changes, range_of(block), &slot->hash);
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
static enum status take_marks(struct mirror *mirror, struct bitset *out)
{
    struct replica *replica = &mirror->replica;
    enum status st = ST_OK;

    pthread_mutex_lock(&mirror->lock);
    if (!mirror->must_claim && station_binding(replica->station).is_suspect &&
        (st = mirror_mark_all(mirror)) == ST_OK && (st = changes_sync(replica->changes)) == ST_OK)
        st = station_note_suspect(replica->station, false);
    bitset_add_all(out, changes_marked(replica->changes));
    pthread_mutex_unlock(&mirror->lock);
    return st;
}

enum status mirror_reconcile(struct mirror *mirror, const struct volume *volume)
{
    const struct geometry *geometry = &mirror->geometry;
    struct reconciling reconciling = {
        mirror, bitset_new(geometry->blocks),
        memory_zeroed(geometry->leaf_blocks, sizeof(struct block_hash))};
    struct map *map = NULL;
    enum status st = take_marks(mirror, &reconciling.marked);

    if (st == ST_OK)
        st = disk_pin(mirror->sender.disk);
    if (st == ST_OK)
        st = map_open_at(mirror->sender.disk, volume, &volume->checkpoint, &map);
    for (struct range run = next_leaves(geometry, &reconciling.marked, 0);
         st == ST_OK && run.first < run.end;
         run = next_leaves(geometry, &reconciling.marked, run.end))
        st = map_each(map, run, reconcile_block, &reconciling);
    disk_unpin(mirror->sender.disk);
    map_close(map);
    bitset_free(&reconciling.marked);
    free(reconciling.hashes);
    return st;
}
