/* A folder's entries, in the order of their names' bytes. They are stored as a stream of chunks,
 * each of whole nodes, so that a folder of any size is written and read in little memory. */
#pragma once

#include "src/snapshot/braid.h"
#include "src/snapshot/pieces.h"

/* Zeroed means empty. */
struct listing_writer {
    struct buffer chunk;
    struct braid braid;
};

/* `node` is what node_write() made. Names must rise. */
MUST_CHECK enum status listing_add(struct listing_writer *writer, struct packer *packer,
                                   struct bytes node);
/* Leaves the writer empty. */
MUST_CHECK enum status listing_finish(struct listing_writer *writer, struct packer *packer,
                                      struct piece *out);
void listing_writer_free(struct listing_writer *writer);

struct listing {
    struct pieces pieces;
    struct buffer chunk;
    size_t at;
    struct buffer last_name;
    bool has_node;    /* False before the first and after the last. */
    struct node node; /* Borrows from the listing until it moves on. */
};

struct listing listing_of(struct library *library, const struct piece *folder);
void listing_free(struct listing *listing);
/* Moves to the next entry, omitted ones included. After a failure there are no more. */
MUST_CHECK enum status listing_next(struct listing *listing);
/* Moves to the first entry that is not before `name`. `found` says whether it has that name. */
MUST_CHECK enum status listing_seek(struct listing *listing, struct bytes name, bool *found);

/* Looks one name up without reading the whole folder. ST_MISSING if it is not there.
 * `out` borrows from `room`. */
MUST_CHECK enum status listing_find(struct library *library, const struct piece *folder,
                                    struct bytes name, struct buffer *room, struct node *out);
