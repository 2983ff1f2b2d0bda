/* The chunks and holes that a piece stands for, in order. */
#pragma once

#include "src/snapshot/library.h"
#include "src/snapshot/node.h"

/* Told of each list before it is read. Returning false skips all that is in it. */
typedef bool list_gate(void *context, const struct piece *list);

struct pieces_level {
    struct buffer list;
    size_t at;
    uint64_t end; /* Where its content must end. */
};

struct pieces {
    struct library *library;
    struct piece pending;
    struct pieces_level *levels;
    size_t height;
    uint64_t offset; /* Where the next one starts. */
    uint64_t from;   /* Set it to skip what ends at or before this offset. */
    list_gate *gate; /* May be NULL. */
    void *context;
};

struct pieces pieces_of(struct library *library, const struct piece *whole);
void pieces_free(struct pieces *pieces);
/* Yields an empty piece at the end. Any other ends at `pieces->offset`. */
MUST_CHECK enum status pieces_next(struct pieces *pieces, struct piece *out);
