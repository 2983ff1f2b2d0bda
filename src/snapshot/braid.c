/* Building trees of lists from the bottom up. */
#include "src/snapshot/braid.h"

#include "base/memory.h"

#include <assert.h>
#include <stdlib.h>

enum {
    /* With at least this many in each, LIST_LEVELS_MAX levels are more than any file needs. */
    LIST_PIECES_MIN = 32,
    LIST_PIECES_MAX = 2048,
};

static void note(struct braid *braid, size_t height, const struct piece *piece)
{
    assert(height < LIST_LEVELS_MAX);
    if (height == braid->height)
        braid->levels = memory_grow(braid->levels, braid->height++, sizeof *braid->levels);

    struct braid_level *level = &braid->levels[height];

    if (level->count++ == 0)
        buffer_u8(&level->list, LIST_FORMAT);
    piece_write(&level->list, piece);
    level->size += piece->size;
    level->last = *piece;
}

/* Empties the level, yielding the piece that stands for what it had. */
static enum status tie(struct braid_level *level, struct packer *packer, struct piece *out)
{
    enum status st = ST_OK;

    *out = level->count ? level->last : (struct piece){0};
    if (level->count > 1) {
        *out = (struct piece){PIECE_LIST, level->size, chunk_id(buffer_bytes(&level->list))};
        st = packer_add(packer, BIN_TREE, &out->id, buffer_bytes(&level->list));
    }
    level->list.size = level->count = level->size = 0;
    return st;
}

static bool is_full(const struct braid_level *level)
{
    return level->count == LIST_PIECES_MAX ||
           (level->count >= LIST_PIECES_MIN && level->last.type != PIECE_HOLE &&
            level->last.id.bytes[0] == 0);
}

enum status braid_add(struct braid *braid, struct packer *packer, const struct piece *piece)
{
    enum status st = ST_OK;

    note(braid, 0, piece);
    for (size_t height = 0; st == ST_OK && is_full(&braid->levels[height]); height++) {
        struct piece tied;

        st = tie(&braid->levels[height], packer, &tied);
        note(braid, height + 1, &tied);
    }
    return st;
}

enum status braid_finish(struct braid *braid, struct packer *packer, struct piece *out)
{
    enum status st = ST_OK;

    *out = (struct piece){0};
    for (size_t height = 0; st == ST_OK && height < braid->height; height++) {
        if (out->type != PIECE_EMPTY)
            note(braid, height, out);
        st = tie(&braid->levels[height], packer, out);
    }
    braid_free(braid);
    return st;
}

void braid_free(struct braid *braid)
{
    for (size_t i = 0; i < braid->height; i++)
        buffer_free(&braid->levels[i].list);
    free(braid->levels);
    *braid = (struct braid){0};
}
