/* Takes the place of the C library's allocator, for the libraries too, so that one call can fail.
 * Does nothing under the sanitizers, which have an allocator of their own. */
#pragma once

#include "tests/sim/sim.h"

/* Zeroed means none. */
struct starvation {
    const struct computer *computer;
    const char *library; /* If not NULL, only code in a file with this in its name counts. */
    unsigned number;     /* Of the allocation that fails, from 1. */
    /* Called just before, with the file of the code that asks. */
    void (*failing)(void *context, const char *asker);
    void *context;
};

void allocations_fail(struct starvation starvation);
