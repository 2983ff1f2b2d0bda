/* Fetching pages or whole blocks only to verify them. A bad or missing one is blamed on its
 * partner, and so marked for repair. */
#pragma once

#include "store/disk/parts.h"

#define AUDIT_WHOLE_BLOCK UINT32_MAX

/* Set the first three, and zero the rest. */
struct audit {
    struct circle *circle;
    enum status (*may_go_on)(void *context); /* Asked before each fetch. May be NULL. */
    void *context;

    struct audit_item *items;
    size_t pending;
    uint64_t pending_bytes;
    uint64_t verified, failed, bytes;
    uint64_t unanswered; /* Their partners were away, or dropped out and did not come back. */
    bool has_warned;
};

/* Waits for room in the window, and starts on one row of the block or on all of it. */
MUST_CHECK enum status audit_add(struct audit *audit, struct seat *seat,
                                 const struct stripe *stripe, unsigned position, uint32_t row);
/* Waits for the rest unless `so_far` is a failure, which it passes on. The audit stays usable. */
MUST_CHECK enum status audit_finish(struct audit *audit, enum status so_far);

/* Verifies a few random pages on every partner that is online. One that keeps a fraction d of its
 * blocks passes c checks with probability d^c. A failure widens the check, up to every block. */
MUST_CHECK enum status audit_challenge(struct disk *disk, struct audit *audit);
