/* Open frames, and the queue of those being compressed. */
#include "src/snapshot/packer.h"

#include "base/memory.h"
#include "src/snapshot/tree_cache.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* A chunk this large gains little from company, and is better off being fetched alone. */
#define ALONE_BYTES_MIN (256 * KIB)
/* Looking at one folder should not mean decompressing many others. */
#define TREE_FRAME_BYTES (256 * KIB)

enum {
    FRAME_CHUNKS_MAX = 4096,
    SLOTS = 2 * FRAME_CHUNKS_MAX,
    QUEUE_MAX = POOL_WORKERS_MAX + 2,
};

struct packed_chunk {
    struct digest id;
    uint32_t size;
};

struct frame {
    struct task task;
    struct packer *packer;
    enum bin bin;
    struct buffer content, stored;
    struct bytes stored_rest;
    struct packed_chunk *chunks;
    size_t count;
    uint16_t slots[SLOTS]; /* A hash table of 1 + the index in `chunks`. */
    struct frame *next_spare;
};

struct packer {
    struct disk *disk;
    struct draft *draft;
    struct pool *pool;
    ZSTD_CCtx *zstd[POOL_WORKERS_MAX];
    struct frame *open[BIN_COUNT];
    struct frame *queue[QUEUE_MAX]; /* Oldest first. */
    size_t queued;
    struct frame *spares;
};

struct packer *packer_new(struct disk *disk, struct draft *draft, struct pool *pool)
{
    return memory_copy(&(struct packer){.disk = disk, .draft = draft, .pool = pool},
                       sizeof(struct packer));
}

static void shelve(struct packer *packer, struct frame *frame)
{
    if (frame) {
        frame->next_spare = packer->spares;
        packer->spares = frame;
    }
}

static void free_spares(struct packer *packer)
{
    for (struct frame *frame; (frame = packer->spares);) {
        packer->spares = frame->next_spare;
        buffer_free(&frame->content);
        buffer_free(&frame->stored);
        free(frame->chunks);
        free(frame);
    }
}

void packer_free(struct packer *packer)
{
    if (!packer)
        return;
    for (size_t i = 0; i < packer->queued; i++) {
        pool_wait(packer->pool, &packer->queue[i]->task);
        shelve(packer, packer->queue[i]);
    }
    for (size_t i = 0; i < BIN_COUNT; i++)
        shelve(packer, packer->open[i]);
    free_spares(packer);
    for (size_t i = 0; i < POOL_WORKERS_MAX; i++)
        ZSTD_freeCCtx(packer->zstd[i]);
    free(packer);
}

static void compress(struct task *task, unsigned worker)
{
    struct frame *frame = (struct frame *)task;
    ZSTD_CCtx *zstd = frame_packer(&frame->packer->zstd[worker]);

    frame->stored_rest = bytes_at(NULL, 0);
    if (frame->bin == BIN_TREE) /* The cache takes it in one piece. */
        frame_pack(zstd, buffer_bytes(&frame->content), &frame->stored);
    else
        frame->stored_rest = frame_pack_lazily(zstd, buffer_bytes(&frame->content), &frame->stored);
}

static struct frame *new_frame(struct packer *packer, enum bin bin)
{
    struct frame *frame = packer->spares ? packer->spares : memory_zeroed(1, sizeof *frame);

    packer->spares = frame->next_spare;
    frame->task.run = compress;
    frame->packer = packer;
    frame->bin = bin;
    frame->content.size = frame->count = 0;
    buffer_reserve(&frame->content, FRAME_CONTENT_MAX); /* Only what is touched takes memory. */
    buffer_reserve(&frame->stored, EXTENT_BYTES_MAX - frame->stored.size);
    memset(frame->slots, 0, sizeof frame->slots);
    return frame;
}

/* The slot that has the chunk, or the free one where it would go. */
static size_t slot_of(const struct frame *frame, const struct digest *id)
{
    size_t slot = load_be(id->bytes, 2) % SLOTS;

    while (frame->slots[slot] && !digest_equal(&frame->chunks[frame->slots[slot] - 1].id, id))
        slot = (slot + 1) % SLOTS;
    return slot;
}

static bool frame_has(const struct frame *frame, const struct digest *id)
{
    return frame && frame->slots[slot_of(frame, id)];
}

static enum status store_oldest(struct packer *packer)
{
    struct frame *frame = packer->queue[0];
    struct location location = {.frame_size = (uint32_t)frame->content.size};

    pool_wait(packer->pool, &frame->task);

    enum status st =
        draft_append(packer->draft, frame->bin == BIN_TREE ? LANE_METADATA : LANE_DATA,
                     buffer_bytes(&frame->stored), frame->stored_rest, &location.frame);

    if (st == ST_OK && frame->bin == BIN_TREE)
        tree_cache_write(packer->disk, &location.frame, buffer_bytes(&frame->stored));
    for (size_t i = 0; st == ST_OK && i < frame->count; i++) {
        location.size = frame->chunks[i].size;
        st = location_put(packer->draft, &frame->chunks[i].id, &location);
        location.offset += location.size;
    }
    memmove(packer->queue, packer->queue + 1, --packer->queued * sizeof(struct frame *));
    shelve(packer, frame);
    return st;
}

static enum status seal(struct packer *packer, struct frame **frame)
{
    enum status st = ST_OK;

    if (!*frame)
        return ST_OK;
    pool_submit(packer->pool, &(*frame)->task);
    packer->queue[packer->queued++] = *frame;
    *frame = NULL;
    while (st == ST_OK && packer->queued &&
           (packer->queued > pool_size(packer->pool) + 1 ||
            pool_is_done(packer->pool, &packer->queue[0]->task)))
        st = store_oldest(packer);
    return st;
}

/* `owner` is NULL, or a buffer that has the chunk and may be exchanged for another. */
static enum status pack(struct packer *packer, enum bin bin, const struct digest *id,
                        struct bytes chunk, struct buffer *owner)
{
    struct frame *alone = NULL,
                 **open = chunk.size >= ALONE_BYTES_MIN ? &alone : &packer->open[bin];
    size_t limit = bin == BIN_TREE ? TREE_FRAME_BYTES : FRAME_CONTENT_MAX;
    enum status st = ST_OK;

    assert(chunk.size > 0 && chunk.size <= FRAME_CONTENT_MAX);
    if (*open && ((*open)->content.size + chunk.size > limit || (*open)->count == FRAME_CHUNKS_MAX))
        st = seal(packer, open);
    if (st != ST_OK)
        return st;
    if (!*open)
        *open = new_frame(packer, bin);

    struct frame *frame = *open;

    frame->chunks = memory_grow(frame->chunks, frame->count, sizeof *frame->chunks);
    frame->chunks[frame->count++] = (struct packed_chunk){*id, (uint32_t)chunk.size};
    frame->slots[slot_of(frame, id)] = (uint16_t)frame->count;
    if (alone && owner) {
        struct buffer empty = frame->content;

        frame->content = *owner;
        *owner = empty;
    } else {
        buffer_add_bytes(&frame->content, chunk);
    }
    return seal(packer, &alone);
}

enum status packer_move(struct packer *packer, enum bin bin, const struct digest *id,
                        struct bytes chunk)
{
    return pack(packer, bin, id, chunk, NULL);
}

static enum status pack_if_new(struct packer *packer, enum bin bin, const struct digest *id,
                               struct bytes chunk, struct buffer *owner)
{
    bool stored = false;

    for (size_t i = 0; i < BIN_COUNT; i++)
        stored |= frame_has(packer->open[i], id);
    for (size_t i = 0; i < packer->queued; i++)
        stored |= frame_has(packer->queue[i], id);

    enum status st =
        stored ? ST_OK : draft_can_reuse(packer->draft, KIND_CHUNK, digest_bytes(id), &stored);

    return st == ST_OK && !stored ? pack(packer, bin, id, chunk, owner) : st;
}

enum status packer_add(struct packer *packer, enum bin bin, const struct digest *id,
                       struct bytes chunk)
{
    return pack_if_new(packer, bin, id, chunk, NULL);
}

enum status packer_take(struct packer *packer, const struct digest *id, struct buffer *chunk)
{
    return pack_if_new(packer, BIN_DATA, id, buffer_bytes(chunk), chunk);
}

enum status packer_flush(struct packer *packer)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < BIN_COUNT; i++)
        st = seal(packer, &packer->open[i]);
    while (st == ST_OK && packer->queued)
        st = store_oldest(packer);
    free_spares(packer);
    return st;
}
