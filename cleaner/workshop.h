/* Carries out plans, a few at a time and from memory alone (invariant 10): fetches k good blocks,
 * or copies the very block, and delivers. What cannot be verified is never passed on. */
#pragma once

#include "cleaner/plan.h"

enum {
    WORKSHOP_BENCHES = 8
};

/* One plan that is being carried out. */
struct bench {
    struct workshop *workshop; /* NULL while it is free. */
    struct plan plan;
    struct reading *reading;
    size_t pending;
    bool delivered;
};

/* Set `circle`, and zero the rest. */
struct workshop {
    struct circle *circle;
    struct bench benches[WORKSHOP_BENCHES];
    uint64_t stripes, blocks, bytes; /* Delivered. */
    uint64_t refusals;
};

/* Waits for a free bench. Plan after this, so that the plan sees what is on its way. */
MUST_CHECK enum status workshop_await_room(struct workshop *workshop);
/* Takes the bench that workshop_await_room() has found. The plan has a delivery, and is copied. */
void workshop_start(struct workshop *workshop, const struct plan *plan);
/* Waits for all unless `so_far` is a failure, which it passes on. */
MUST_CHECK enum status workshop_finish(struct workshop *workshop, enum status so_far);
