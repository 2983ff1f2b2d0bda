/* Marking, tidying and stamping. */
#include "src/volume/changes_parts.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdlib.h>

enum {
    /* A sequential writer then syncs only now and then. */
    REGIONS_AHEAD = 4,
    /* A region stays active for this many tidyings after its last write. */
    REGION_LIFE = 6,
};

const struct bitset *changes_marked(const struct changes *changes)
{
    return &changes->parts[PART_MARKED];
}

const struct bitset *changes_absent(const struct changes *changes)
{
    return &changes->parts[PART_ABSENT];
}

bool changes_were_sealed(const struct changes *changes)
{
    return changes->was_sealed;
}

struct log_mark changes_placed(const struct changes *changes)
{
    return changes->heading.placed;
}

/* Memory must never be ahead of the file, or a repeated call would find nothing to do. */
static enum status add_to(struct changes *changes, enum part part, struct range members, bool sync)
{
    struct bitset *set = &changes->parts[part];
    enum status st = ST_OK;

    for (uint32_t first = members.first, end; st == ST_OK && first < members.end; first = end) {
        end = bitset_run_end(set, first, members.end);
        if (bitset_has(set, first))
            continue;
        bitset_add(set, first, end);
        st = changes_store(changes, part, (struct range){first, end});
        if (st == ST_OK && sync)
            st = file_sync(changes->env, changes->fd, "the change bitmap");
        if (st != ST_OK)
            bitset_remove(set, first, end);
    }
    return st;
}

static enum status activate(struct changes *changes, struct range blocks)
{
    const struct bitset *active = &changes->parts[PART_ACTIVE];
    struct range regions = {blocks.first / changes->region_blocks,
                            (blocks.end - 1) / changes->region_blocks + 1};

    if (!bitset_has(active, regions.end - 1) && regions.end > 1 &&
        bitset_has(active, regions.end - 2))
        regions.end = MIN(regions.end + REGIONS_AHEAD, active->size);
    for (uint32_t region = regions.first; region < regions.end; region++)
        changes->region_life[region] = REGION_LIFE;
    return add_to(changes, PART_ACTIVE, regions, true);
}

enum status changes_mark(struct changes *changes, struct range blocks)
{
    enum status st = activate(changes, blocks);

    bitset_remove(&changes->to_clear, blocks.first, blocks.end);
    return st == ST_OK ? add_to(changes, PART_MARKED, blocks, false) : st;
}

enum status changes_lose(struct changes *changes, struct range blocks)
{
    enum status st = add_to(changes, PART_ABSENT_DURABLY, blocks, false);

    bitset_remove(&changes->to_gain, blocks.first, blocks.end);
    return st == ST_OK ? add_to(changes, PART_ABSENT, blocks, false) : st;
}

enum status changes_gain(struct changes *changes, struct range blocks)
{
    struct bitset *absent = &changes->parts[PART_ABSENT];

    if (!bitset_count_in(absent, blocks.first, blocks.end))
        return ST_OK;
    bitset_remove(absent, blocks.first, blocks.end);
    return changes_store(changes, PART_ABSENT, blocks);
}

enum status changes_get_hashes(const struct changes *changes, struct range blocks,
                               struct block_hash *out)
{
    size_t size = (size_t)(blocks.end - blocks.first) * BLOCK_HASH_BYTES;

    if (file_read_at(changes->hashes_fd, out, size, (uint64_t)blocks.first * BLOCK_HASH_BYTES) !=
        (ssize_t)size)
        return fail_errno("cannot read the record of the image's hashes");
    return ST_OK;
}

enum status changes_next_hash(const struct changes *changes, uint32_t block,
                              struct block_hash *leaf, struct block_hash *out)
{
    struct range blocks = geometry_leaf(&changes->geometry, block / changes->geometry.leaf_blocks);
    enum status st = block == blocks.first ? changes_get_hashes(changes, blocks, leaf) : ST_OK;

    *out = leaf[block - blocks.first];
    return st;
}

enum status changes_set_hashes(const struct changes *changes, struct range blocks,
                               const struct block_hash *hashes)
{
    size_t count = blocks.end - blocks.first;
    struct block_hash *zeros = hashes ? NULL : memory_zeroed(count, sizeof *zeros);
    enum status st = file_write_at(changes->env, changes->hashes_fd,
                                   bytes_at(hashes ? hashes : zeros, count * BLOCK_HASH_BYTES),
                                   (uint64_t)blocks.first * BLOCK_HASH_BYTES,
                                   "the record of the image's hashes");

    free(zeros);
    return st;
}

enum status changes_void_hashes(const struct changes *changes, struct range blocks)
{
    const struct bitset *absent = &changes->parts[PART_ABSENT];
    struct block_hash void_hashes[PAGE_BYTES / BLOCK_HASH_BYTES];
    enum status st = ST_OK;

    for (uint32_t first = bitset_next(absent, blocks.first), end; st == ST_OK && first < blocks.end;
         first = bitset_next(absent, end)) {
        end =
            bitset_run_end(absent, first, MIN(first + (uint32_t)COUNT_OF(void_hashes), blocks.end));
        for (uint32_t i = 0; i < end - first; i++)
            void_hashes[i] = block_hash_void();
        st = changes_set_hashes(changes, (struct range){first, end}, void_hashes);
    }
    return st;
}

enum status changes_sync(const struct changes *changes)
{
    enum status st =
        file_sync(changes->env, changes->hashes_fd, "the record of the image's hashes");

    return st == ST_OK ? file_sync(changes->env, changes->fd, "the change bitmap") : st;
}

enum status changes_begin_tidying(struct changes *changes, const struct log_mark *placed)
{
    bitset_clear(&changes->to_clear);
    bitset_add_all(&changes->to_clear, &changes->parts[PART_MARKED]);
    bitset_remove_all(&changes->to_clear, &changes->parts[PART_ABSENT]);
    bitset_clear(&changes->to_gain);
    bitset_add_all(&changes->to_gain, &changes->parts[PART_ABSENT_DURABLY]);
    bitset_remove_all(&changes->to_gain, &changes->parts[PART_ABSENT]);
    for (size_t region = 0; region < REGIONS_MAX; region++)
        if (changes->region_life[region])
            changes->region_life[region]--;
    changes->heading.placed = *placed;
    return changes_store_heading(changes);
}

void changes_keep_marked(struct changes *changes, const struct bitset *unplaced)
{
    bitset_remove_all(&changes->to_clear, unplaced);
}

static enum status take_from(struct changes *changes, enum part part, struct bitset *members)
{
    const uint32_t per_page = 8 * PAGE_BYTES;
    enum status st = ST_OK;

    bitset_remove_all(&changes->parts[part], members);
    for (uint32_t first = bitset_next(members, 0), end; st == ST_OK && first < members->size;
         first = bitset_next(members, end)) {
        end = MIN(first - first % per_page + per_page, members->size);
        st = changes_store(changes, part, (struct range){first, end});
    }
    bitset_clear(members);
    return st;
}

enum status changes_end_tidying(struct changes *changes)
{
    struct bitset *active = &changes->parts[PART_ACTIVE];
    enum status st = take_from(changes, PART_MARKED, &changes->to_clear);

    if (st == ST_OK)
        st = take_from(changes, PART_ABSENT_DURABLY, &changes->to_gain);
    for (uint32_t region = 0; st == ST_OK && region < active->size; region++)
        if (!changes->region_life[region])
            bitset_remove(active, region, region + 1);
    return st == ST_OK ? changes_store_whole(changes, PART_ACTIVE) : st;
}

bool changes_are_kept(const struct changes *changes, struct range blocks)
{
    return !bitset_count_in(&changes->parts[PART_ABSENT_DURABLY], blocks.first, blocks.end);
}

bool changes_are_whole(const struct changes *changes)
{
    return !changes->parts[PART_ABSENT_DURABLY].count;
}

bool changes_have_gains(const struct changes *changes)
{
    return changes->parts[PART_ABSENT].count != changes->parts[PART_ABSENT_DURABLY].count;
}

bool changes_are_tidy(const struct changes *changes)
{
    return !changes->parts[PART_ACTIVE].count && !changes->parts[PART_MARKED].count &&
           !changes_have_gains(changes);
}

/* One that a clock running ahead has left would cover any later change by a stranger. */
static bool is_lease_credible(const struct changes *changes)
{
    return changes->heading.lease_ms <= env_wall_ms(changes->env) + LEASE_MS;
}

enum status changes_stir(struct changes *changes)
{
    struct heading before = changes->heading;
    int64_t now_ms = env_wall_ms(changes->env);
    bool renews = before.lease_ms < now_ms + LEASE_MS / 2 || !is_lease_credible(changes);

    if (!renews && !before.stamp_ns)
        return ST_OK;
    changes->heading.stamp_ns = 0;
    changes->heading.lease_ms = renews ? now_ms + LEASE_MS : before.lease_ms;

    enum status st = changes_store_heading(changes);

    if (st == ST_OK && renews)
        st = file_sync(changes->env, changes->fd, "the change bitmap");
    if (st != ST_OK)
        changes->heading = before;
    return st;
}

enum status changes_rest(struct changes *changes, const struct image *image)
{
    if (changes->heading.stamp_ns || image->is_device)
        return ST_OK;
    changes->heading.stamp_ns = image_stamp(image);
    return changes_store_heading(changes);
}

enum status changes_seal(struct changes *changes, const struct image *image)
{
    bitset_clear(&changes->parts[PART_ACTIVE]);

    enum status st = changes_rest(changes, image);

    if (st == ST_OK)
        st = changes_store_whole(changes, PART_ACTIVE);
    if (st == ST_OK)
        st = changes_sync(changes);
    changes->heading.boot = 0;
    if (st == ST_OK)
        st = changes_store_heading(changes);
    return st == ST_OK ? changes_sync(changes) : st;
}

bool changes_vouch_for(const struct changes *changes, const struct image *image)
{
    int64_t stamp_ns = image_stamp(image);

    return changes->heading.stamp_ns
               ? stamp_ns == changes->heading.stamp_ns
               : is_lease_credible(changes) && stamp_ns / 1000000 <= changes->heading.lease_ms;
}

bool changes_are_at_rest(const struct changes *changes)
{
    return changes->heading.stamp_ns != 0;
}
