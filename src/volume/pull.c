/* Choosing blocks a window at a time, and fetching each window. */
#include "src/volume/pull.h"

#include "base/memory.h"

enum {
    /* Bounds the memory. A larger window finds more blocks that lie together. */
    WINDOW_BLOCKS = 1 << 17,
    STRIDE_BLOCKS = 1 << 16,
};

struct pulling {
    struct pull *pull;
    const struct geometry *geometry;
    struct unpacker *unpacker;
    struct wants wants;
    struct bitset zeros;
    struct progress progress;
};

static enum status consider(void *context, uint32_t block, const struct slot *slot)
{
    struct pulling *pulling = context;
    bool is_wanted = false;
    enum status st = pulling->pull->choose(pulling->pull->context, block, slot, &is_wanted);

    if (is_wanted && slot->extent.size)
        wants_add(&pulling->wants, block, slot);
    else if (is_wanted)
        bitset_add(&pulling->zeros, block, block + 1);
    return st == ST_OK ? env_check_stop(pulling->pull->image->env) : st;
}

static enum status land(struct pulling *pulling, struct range blocks, const uint8_t *content,
                        const struct slot *slot)
{
    struct pull *pull = pulling->pull;
    enum status st = pull->writing ? pull->writing(pull->context) : ST_OK;

    if (st == ST_OK)
        st = image_write_blocks(pull->image, pulling->geometry, blocks, content);
    for (uint32_t block = blocks.first; st == ST_OK && pull->landed && block < blocks.end; block++)
        st = pull->landed(pull->context, block, slot);
    pull->blocks_written += blocks.end - blocks.first;
    return st;
}

static enum status land_fetched(void *context, const struct want *want, enum status outcome,
                                struct bytes stored)
{
    struct pulling *pulling = context;
    struct pull *pull = pulling->pull;
    struct bytes content;

    pull->bytes_fetched += stored.size;
    pulling->progress.bytes += pulling->geometry->block_bytes;
    pull->observer->progress(pull->observer->context, &pulling->progress);
    if (outcome == ST_OK &&
        (outcome = unpacker_open(pulling->unpacker, &want->slot, stored, &content)) == ST_OK)
        return land(pulling, range_of(want->number), content.data, &want->slot);
    if (outcome == ST_LOST)
        bitset_add(&pull->missed, want->number, want->number + 1);
    return outcome == ST_LOST ? ST_OK : outcome;
}

static enum status fetch_window(struct pulling *pulling, struct fetcher *fetcher)
{
    struct pull *pull = pulling->pull;
    struct bitset *zeros = &pulling->zeros;
    enum status st = pull->prepare && (zeros->count || pulling->wants.count)
                         ? pull->prepare(pull->context)
                         : ST_OK;

    for (struct range run = {0}; st == ST_OK && bitset_next_run(zeros, &run);)
        st = land(pulling, run, NULL, &(struct slot){0});
    bitset_clear(zeros);
    return st == ST_OK ? fetcher_run(fetcher, &pulling->wants) : st;
}

enum status pull_run(struct pull *pull, struct map *map)
{
    const struct geometry *geometry = &map_volume(map)->geometry;
    struct pulling pulling = {pull, geometry, unpacker_new(geometry),
                              .zeros = bitset_new(geometry->blocks)};
    struct fetcher *fetcher =
        map_fetcher(map, (struct fetcher_client){.deliver = land_fetched, .context = &pulling});
    enum status st = ST_OK;

    bitset_free(&pull->missed);
    pull->missed = bitset_new(geometry->blocks);
    for (uint32_t first = 0, end; st == ST_OK && first < geometry->blocks; first = end) {
        end = MIN(first + STRIDE_BLOCKS, geometry->blocks);
        st = map_each(map, (struct range){first, end}, consider, &pulling);
        if (st != ST_OK || (pulling.wants.count < WINDOW_BLOCKS && end < geometry->blocks))
            continue;
        /* The rest of the volume is taken to be like what has been seen. */
        pulling.progress.total_bytes =
            (uint64_t)((double)(pulling.progress.bytes +
                                pulling.wants.count * geometry->block_bytes) *
                       geometry->blocks / end);
        st = fetch_window(&pulling, fetcher);
    }
    fetcher_free(fetcher);
    wants_free(&pulling.wants);
    bitset_free(&pulling.zeros);
    unpacker_free(pulling.unpacker);
    return st;
}
