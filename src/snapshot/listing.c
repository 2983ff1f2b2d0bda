/* Writing, reading and searching the entries of a folder. */
#include "src/snapshot/listing.h"

#include "base/memory.h"

#include <stdlib.h>

#define LISTING_CHUNK_BYTES_MIN (16 * KIB)
#define LISTING_CHUNK_BYTES_MAX (128 * KIB)

enum {
    LISTING_FORMAT = 1,
    /* One name in this many ends a chunk. Names decide, so a changed file moves no boundary. */
    BOUNDARY_ODDS = 256,
    /* Of a folder that is searched: over a hundred million entries. A few lists that name each
     * other many times could stand for any number. */
    SEARCHED_CHUNKS_MAX = 1 << 19,
};

static enum status end_chunk(struct listing_writer *writer, struct packer *packer)
{
    struct bytes chunk = buffer_bytes(&writer->chunk);

    if (!chunk.size)
        return ST_OK;

    struct piece piece = {PIECE_CHUNK, chunk.size, chunk_id(chunk)};
    enum status st = packer_add(packer, BIN_TREE, &piece.id, chunk);

    writer->chunk.size = 0;
    return st == ST_OK ? braid_add(&writer->braid, packer, &piece) : st;
}

enum status listing_add(struct listing_writer *writer, struct packer *packer, struct bytes node)
{
    struct cursor in = cursor_over(node);

    if (!writer->chunk.size)
        buffer_u8(&writer->chunk, LISTING_FORMAT);
    buffer_add_bytes(&writer->chunk, node);
    if (writer->chunk.size >= LISTING_CHUNK_BYTES_MAX ||
        (writer->chunk.size >= LISTING_CHUNK_BYTES_MIN &&
         checksum_of(cursor_sized(&in, NODE_NAME_MAX), 0) % BOUNDARY_ODDS == 0))
        return end_chunk(writer, packer);
    return ST_OK;
}

enum status listing_finish(struct listing_writer *writer, struct packer *packer, struct piece *out)
{
    enum status st = end_chunk(writer, packer);

    if (st == ST_OK)
        st = braid_finish(&writer->braid, packer, out);
    listing_writer_free(writer);
    return st;
}

void listing_writer_free(struct listing_writer *writer)
{
    buffer_free(&writer->chunk);
    braid_free(&writer->braid);
}

struct listing listing_of(struct library *library, const struct piece *folder)
{
    return (struct listing){.pieces = pieces_of(library, folder)};
}

void listing_free(struct listing *listing)
{
    pieces_free(&listing->pieces);
    buffer_free(&listing->chunk);
    buffer_free(&listing->last_name);
    *listing = (struct listing){0};
}

static enum status next_chunk(struct listing *listing)
{
    struct bytes chunk = {0};
    struct piece piece;
    enum status st = pieces_next(&listing->pieces, &piece);

    if (st == ST_OK && piece.type != PIECE_EMPTY)
        st = library_chunk(listing->pieces.library, &piece.id, &chunk);
    if (st == ST_OK && chunk.size && (chunk.size < 2 || chunk.data[0] != LISTING_FORMAT))
        st = fail(ST_MALFORMED, "its entries cannot be read; a newer Kith may read them");
    buffer_set(&listing->chunk, st == ST_OK ? chunk : bytes_at(NULL, 0));
    listing->at = MIN(listing->chunk.size, 1);
    return st;
}

enum status listing_next(struct listing *listing)
{
    enum status st = ST_OK;

    if (listing->has_node)
        buffer_set(&listing->last_name, listing->node.name);
    if (listing->at == listing->chunk.size)
        st = next_chunk(listing);
    listing->has_node = listing->at < listing->chunk.size;
    if (listing->has_node) {
        struct cursor in = cursor_over(
            bytes_at(listing->chunk.data + listing->at, listing->chunk.size - listing->at));

        node_read(&in, &listing->node);
        cursor_require(&in,
                       bytes_compare(buffer_bytes(&listing->last_name), listing->node.name) < 0,
                       "they are out of order");
        listing->at = listing->chunk.size - in.rest.size;
        if (in.fault)
            st = fail(ST_MALFORMED, "its entries are malformed: %s", in.fault);
    }
    if (st != ST_OK)
        listing_free(listing);
    return st;
}

enum status listing_seek(struct listing *listing, struct bytes name, bool *found)
{
    enum status st = listing->has_node ? ST_OK : listing_next(listing);

    while (st == ST_OK && listing->has_node && bytes_compare(listing->node.name, name) < 0)
        st = listing_next(listing);
    *found = listing->has_node && bytes_equal(listing->node.name, name);
    return st;
}

static enum status list_chunks(struct library *library, const struct piece *folder,
                               struct piece **chunks, size_t *count)
{
    struct pieces pieces = pieces_of(library, folder);
    struct piece piece;
    enum status st;

    while ((st = pieces_next(&pieces, &piece)) == ST_OK && piece.type != PIECE_EMPTY) {
        if (*count == SEARCHED_CHUNKS_MAX) {
            st = fail(ST_MALFORMED, "its entries take more than %d chunks", SEARCHED_CHUNKS_MAX);
            break;
        }
        *chunks = memory_grow(*chunks, *count, sizeof piece);
        (*chunks)[(*count)++] = piece;
    }
    pieces_free(&pieces);
    return st;
}

enum status listing_find(struct library *library, const struct piece *folder, struct bytes name,
                         struct buffer *room, struct node *out)
{
    struct piece *chunks = NULL;
    size_t low = 0, high = 0;
    enum status st = list_chunks(library, folder, &chunks, &high);
    bool found = false;

    while (st == ST_OK && !found && low < high) {
        size_t middle = low + (high - low) / 2;
        struct listing listing = listing_of(library, &chunks[middle]);

        st = listing_seek(&listing, name, &found);
        if (found) {
            room->size = 0;
            node_write(room, &listing.node);
            *out = node_of(buffer_bytes(room));
        } else if (listing.has_node) {
            high = listing.last_name.size ? low : middle; /* Between two entries, or before all. */
        } else {
            low = middle + 1;
        }
        listing_free(&listing);
    }
    free(chunks);
    return st == ST_OK && (!found || out->type == NODE_OMITTED) ? ST_MISSING : st;
}
