/* Reads a file of a snapshot at any offset, and fetches ahead when the reads are in order. */
#pragma once

#include "src/snapshot/pieces.h"

enum {
    CONTENT_AHEAD_MAX = 12
};

struct content_part {
    struct piece piece;
    uint64_t offset;
    struct location location;
    bool prefetched;
};

struct content {
    struct library *library;
    struct piece whole;
    struct pieces pieces;
    struct content_part parts[CONTENT_AHEAD_MAX]; /* The first is the one in use. */
    size_t count, ahead;
    struct buffer chunk; /* The first part's bytes, once they have been fetched. */
};

struct content content_of(struct library *library, const struct piece *whole);
void content_free(struct content *content);
/* Yields some bytes from `offset` on, borrowed until the next call; none only at the end. */
MUST_CHECK enum status content_read(struct content *content, uint64_t offset, struct bytes *out);
