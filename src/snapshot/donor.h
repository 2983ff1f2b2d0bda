/* A file that is in the target already, and may have chunks that then need not be fetched. */
#pragma once

#include "src/snapshot/chunker.h"
#include "src/snapshot/pieces.h"

struct donor_chunk {
    uint64_t id_prefix, offset;
};

struct donor {
    int fd; /* -1 if there is no such plain file. */
    struct stat info;
    struct namer *namer;
    struct buffer room;
    struct donor_chunk *chunks; /* Its own chunks, by id, once it has been cut. */
    size_t count;
    bool is_cut;
};

/* Borrows `namer`. */
struct donor donor_open(int dir, const char *name, struct namer *namer);
void donor_close(struct donor *donor);

/* Does it have this very content? */
MUST_CHECK enum status donor_equals(struct donor *donor, struct library *library,
                                    const struct piece *content, bool *out);
/* Does it have the chunk or hole at this offset? A chunk's bytes are yielded until the
 * next call. */
bool donor_has_at(struct donor *donor, const struct piece *piece, uint64_t offset,
                  struct bytes *out);
/* The same for a chunk at any offset, as after an insertion. */
bool donor_has(struct donor *donor, const struct chunker *chunker, const struct piece *chunk,
               uint64_t offset, struct bytes *out);
