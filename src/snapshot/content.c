/* A window of a file's pieces that grows while reads are sequential. */
#include "src/snapshot/content.h"

#include "base/memory.h"

#include <string.h>

struct content content_of(struct library *library, const struct piece *whole)
{
    return (struct content){
        .library = library, .whole = *whole, .pieces = pieces_of(library, whole), .ahead = 2};
}

void content_free(struct content *content)
{
    for (size_t i = 0; i < content->count; i++)
        if (content->parts[i].prefetched)
            library_cancel(content->library, &content->parts[i].location);
    pieces_free(&content->pieces);
    buffer_free(&content->chunk);
    *content = content_of(content->library, &content->whole);
}

static enum status fill_window(struct content *content)
{
    enum status st = ST_OK;

    while (st == ST_OK && content->count < content->ahead &&
           content->pieces.offset < content->whole.size) {
        struct content_part *part = &content->parts[content->count];

        *part = (struct content_part){0};
        st = pieces_next(&content->pieces, &part->piece);
        part->offset = content->pieces.offset - part->piece.size;
        if (st == ST_OK && part->piece.type == PIECE_CHUNK)
            st = location_find(library_disk(content->library), &part->piece.id, &part->location);
        if (st == ST_OK && part->piece.type == PIECE_CHUNK)
            part->prefetched = library_prefetch(content->library, &part->location);
        content->count += st == ST_OK;
    }
    return st;
}

static enum status move_to(struct content *content, uint64_t offset)
{
    const struct content_part *first = content->parts, *last = first + MAX(content->count, 1) - 1;
    uint64_t end = last->offset + last->piece.size;

    if (content->count && offset >= first->offset &&
        (offset < end || (offset == end && content->ahead))) {
        for (; content->count && offset >= first->offset + first->piece.size;
             content->chunk.size = 0) {
            if (first->prefetched)
                library_cancel(content->library, &first->location);
            memmove(content->parts, first + 1, --content->count * sizeof *first);
            content->ahead = MIN(2 * content->ahead, CONTENT_AHEAD_MAX);
        }
    } else {
        content_free(content);
        content->pieces.from = offset;
    }

    enum status st = fill_window(content);

    if (!is_unreadable(st) || !content->count)
        return st;
    content->ahead = 0; /* Trouble further on is for the read that gets there. */
    return ST_OK;
}

enum status content_read(struct content *content, uint64_t offset, struct bytes *out)
{
    static const uint8_t zeros[64 << 10];
    const struct content_part *part = content->parts;
    struct bytes chunk;

    *out = bytes_at(zeros, 0);
    if (offset >= content->whole.size)
        return ST_OK;

    enum status st = move_to(content, offset);

    if (st == ST_OK && part->piece.type == PIECE_CHUNK && !content->chunk.size) {
        st = library_chunk_at(content->library, &part->piece.id, &part->location, &chunk);
        if (st == ST_OK && chunk.size != part->piece.size)
            st = fail(ST_MALFORMED, "one of its chunks has the wrong size");
        if (st == ST_OK)
            buffer_set(&content->chunk, chunk);
    }
    if (st != ST_OK) {
        content_free(content);
        return st;
    }

    uint64_t skip = offset - part->offset, left = part->piece.size - skip;

    *out = part->piece.type == PIECE_HOLE ? bytes_at(zeros, MIN(left, sizeof zeros))
                                          : bytes_slice(buffer_bytes(&content->chunk), skip, left);
    return ST_OK;
}
