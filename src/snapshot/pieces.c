/* Unbraiding trees of lists. */
#include "src/snapshot/pieces.h"

#include "base/memory.h"
#include "src/snapshot/braid.h"

#include <stdlib.h>

struct pieces pieces_of(struct library *library, const struct piece *whole)
{
    return (struct pieces){.library = library, .pending = *whole};
}

void pieces_free(struct pieces *pieces)
{
    while (pieces->height)
        buffer_free(&pieces->levels[--pieces->height].list);
    free(pieces->levels);
    *pieces = (struct pieces){0};
}

static enum status descend(struct pieces *pieces, const struct piece *list)
{
    struct bytes chunk;
    enum status st = library_chunk(pieces->library, &list->id, &chunk);

    if (st == ST_OK && (pieces->height == LIST_LEVELS_MAX || chunk.data[0] != LIST_FORMAT))
        st = fail(ST_MALFORMED, "its list of chunks cannot be read; a newer Kith may read it");
    if (st != ST_OK)
        return st;
    pieces->levels = memory_grow(pieces->levels, pieces->height, sizeof *pieces->levels);

    struct pieces_level *level = &pieces->levels[pieces->height++];

    *level = (struct pieces_level){.at = 1, .end = pieces->offset + list->size};
    buffer_add_bytes(&level->list, chunk);
    return ST_OK;
}

/* The next piece of any type, or an empty one at the end. */
static enum status take(struct pieces *pieces, struct piece *out)
{
    *out = pieces->pending;
    pieces->pending = (struct piece){0};
    while (out->type == PIECE_EMPTY && pieces->height) {
        struct pieces_level *level = &pieces->levels[pieces->height - 1];
        struct cursor in =
            cursor_over(bytes_at(level->list.data + level->at, level->list.size - level->at));

        if (cursor_more(&in)) {
            *out = piece_read(&in);
            level->at = level->list.size - in.rest.size;
            cursor_require(&in, out->size > 0 && out->size <= level->end - pieces->offset,
                           "it is too long");
        } else {
            cursor_require(&in, pieces->offset == level->end, "it is too short");
            buffer_free(&level->list);
            pieces->height--;
        }
        if (in.fault)
            return fail(ST_MALFORMED, "its list of chunks is malformed: %s", in.fault);
    }
    return ST_OK;
}

enum status pieces_next(struct pieces *pieces, struct piece *out)
{
    for (;;) {
        enum status st = take(pieces, out);

        if (st != ST_OK || out->type == PIECE_EMPTY)
            return st;

        bool wanted = pieces->offset + out->size > pieces->from;

        if (wanted && out->type == PIECE_LIST &&
            (!pieces->gate || pieces->gate(pieces->context, out))) {
            if ((st = descend(pieces, out)) != ST_OK)
                return st;
            continue;
        }
        pieces->offset += out->size;
        if (wanted && out->type != PIECE_LIST)
            return ST_OK;
    }
}
