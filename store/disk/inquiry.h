/* Asking partners what they hold. An answer puts a seat online and brings its report up to date,
 * whenever it comes. */
#pragma once

#include "store/disk/circle.h"

/* Asks one partner, without waiting. */
void inquiry_start(struct circle *circle, struct seat *seat);

/* How long to wait for a round of answers. */
struct patience {
    size_t enough;    /* Givers that must have answered before anyone is given up on. */
    int64_t grace_us; /* How long the others are waited for after that. */
    bool everyone;    /* Also wait for partners that give us no space and hold no blocks. */
};

/* Until every partner has answered or failed. */
#define PATIENCE_UNLIMITED ((struct patience){.enough = SIZE_MAX, .everyone = true})

/* Asks all, and waits. Fails only with ST_INTERRUPTED: look at the seats to see who answered. */
MUST_CHECK enum status inquiry_round(struct circle *circle, const struct patience *patience);
/* Waits in the same way for the surveys that were started from `since_us` on. */
MUST_CHECK enum status inquiry_await(struct circle *circle, int64_t since_us,
                                     const struct patience *patience);
/* It is online, and has answered a survey that was sent at `since_us` or later. */
bool inquiry_is_fresh(const struct seat *seat, int64_t since_us);
