/* Telling partners to delete or revive sets of blocks, all of them at once. */
#pragma once

#include "store/disk/parts.h"

/* An empty set for each seat that the circle has now. */
struct orders {
    struct inventory *sets;
    size_t count;
};

struct orders orders_new(const struct circle *circle);
void orders_free(struct orders *orders);

/* `op` is OP_DELETE or OP_REVIVE. Only partners that are online are told. Adds the blocks dealt
 * with to `done`, and fails if any partner refused; the others' part is done all the same. A
 * refused deletion is ST_STALE or ST_UNREACHABLE. To delete, hold the disk's lock and call
 * dispatch_clear_to_delete() first. */
MUST_CHECK enum status dispatch(struct disk *disk, enum operation op, const struct orders *orders,
                                uint64_t *done);
/* Catches up, and fails unless we are sure of the newest commit and its root has its quorum. */
MUST_CHECK enum status dispatch_clear_to_delete(struct disk *disk);
