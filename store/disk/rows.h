/* A catalog's rows in memory: a hash table that can list them in the order of their keys. */
#pragma once

#include "base/bytes.h"

struct row {
    struct bytes key; /* Never empty, and under 64 KiB. */
    struct bytes body;
    int64_t sequence;
};

/* Zeroed is empty. What it yields borrows from it until the next change. */
struct rows {
    struct buffer heap; /* Under 4 GiB. A row that has been replaced still takes its room. */
    struct row_slot *slots;
    size_t slot_count, count;
};

void rows_free(struct rows *rows);
/* Copies the row, in place of any with its key. */
void rows_put(struct rows *rows, const struct row *row);
bool rows_get(const struct rows *rows, struct bytes key, struct row *out);

/* Steps through rows in the order of their keys. */
struct row_walk {
    struct row_mark *marks;
    size_t count, next;
};

/* Those with keys from `first` to `last`. With NULL for both, all. */
struct row_walk rows_walk(const struct rows *rows, const struct bytes *first,
                          const struct bytes *last);
bool row_walk_next(struct row_walk *walk, struct row *out);
void row_walk_free(struct row_walk *walk);
