/* Finding the blocks to move, getting them from the image if it has them, and packing them anew. */
#include "src/volume/mover.h"

#include "base/memory.h"

#include <stdlib.h>

struct mover {
    struct revision *revision;
    const struct stripe *stripes;
    size_t count;
    struct wants found;
    struct parcel *parcel;
    struct unpacker *unpacker;
    struct buffer body, note;
    uint64_t moved_bytes;
};

static int by_id(const void *id, const void *stripe)
{
    return stripe_id_compare(id, &((const struct stripe *)stripe)->id);
}

static bool is_to_move(const struct mover *mover, const struct extent *extent)
{
    return extent->size &&
           bsearch(&extent->stripe, mover->stripes, mover->count, sizeof *mover->stripes, by_id);
}

static enum status find_block(void *context, uint32_t block, const struct slot *slot)
{
    struct mover *mover = context;

    if (is_to_move(mover, &slot->extent))
        wants_add(&mover->found, block, slot);
    return ST_OK;
}

/* The note is not stored: the leaves will say the same. */
static enum status send_parcel(struct mover *mover)
{
    struct revision *revision = mover->revision;
    const struct geometry *geometry = &revision->volume.geometry;
    struct stripe_id stripe;

    if (parcel_is_empty(mover->parcel))
        return ST_OK;
    parcel_seal(mover->parcel, 0, &mover->body, &mover->note);
    mover->moved_bytes += mover->body.size;

    enum status st = tenancy_write(revision->draft, buffer_bytes(&mover->body),
                                   geometry->block_shift, LANE_DATA, &stripe);

    return st == ST_OK ? parcel_read_note(buffer_bytes(&mover->note), geometry, &stripe, map_set,
                                          revision->map, &(int64_t){0})
                       : st;
}

static enum status pack(struct mover *mover, const struct want *want, struct bytes content)
{
    parcel_add(mover->parcel, want->number, content, &want->slot.hash);
    return parcel_is_full(mover->parcel) ? send_parcel(mover) : ST_OK;
}

static enum status pack_fetched(void *context, const struct want *want, enum status outcome,
                                struct bytes stored)
{
    struct mover *mover = context;
    struct bytes content;

    if (outcome == ST_OK &&
        (outcome = unpacker_open(mover->unpacker, &want->slot, stored, &content)) == ST_OK)
        return pack(mover, want, content);
    return outcome == ST_LOST || outcome == ST_NO_QUORUM ? ST_OK : outcome;
}

/* Leaves in `found` those that the donor does not have. */
static enum status pack_donated(struct mover *mover, const struct donor_source *donor)
{
    size_t size = mover->revision->volume.geometry.block_bytes, left = 0;
    uint8_t *content = memory_resize(NULL, size);
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < mover->found.count; i++) {
        const struct want *want = &mover->found.items[i];

        if (donor->read && donor->read(donor->context, want->number, content) &&
            block_has_hash(bytes_at(content, size), &want->slot.hash))
            st = pack(mover, want, bytes_at(content, size));
        else
            mover->found.items[left++] = *want;
    }
    mover->found.count = left;
    free(content);
    return st;
}

enum status mover_move(struct revision *revision, const struct stripe *stripes, size_t count,
                       const struct donor_source *donor, uint64_t *moved_bytes)
{
    const struct volume *volume = &revision->volume;
    struct shape shape = draft_totals(revision->draft).shape;
    struct mover mover = {
        .revision = revision,
        .stripes = stripes,
        .count = count,
        .parcel = parcel_new(&volume->geometry, &shape),
        .unpacker = unpacker_new(&volume->geometry),
    };
    struct fetcher *fetcher = map_fetcher(
        revision->map, (struct fetcher_client){.deliver = pack_fetched, .context = &mover});
    enum status st =
        map_each(revision->map, (struct range){0, volume->geometry.blocks}, find_block, &mover);

    for (uint32_t leaf = 0; leaf < volume->geometry.leaves; leaf++)
        if (is_to_move(&mover, &volume->checkpoint.leaves[leaf])) {
            map_touch(revision->map, leaf);
            mover.moved_bytes += volume->checkpoint.leaves[leaf].size;
        }
    if (st == ST_OK)
        st = pack_donated(&mover, donor);
    if (st == ST_OK)
        st = fetcher_run(fetcher, &mover.found);
    if (st == ST_OK)
        st = send_parcel(&mover);
    *moved_bytes += mover.moved_bytes;
    fetcher_free(fetcher);
    wants_free(&mover.found);
    parcel_free(mover.parcel);
    unpacker_free(mover.unpacker);
    buffer_free(&mover.body);
    buffer_free(&mover.note);
    return st;
}
