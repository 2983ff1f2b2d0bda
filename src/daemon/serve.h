/* The daemon: hosts partners' blocks, and runs the cleaner and the jobs. */
#pragma once

#include "store/disk/home.h"

/* Calls `ready` once partners can connect, and returns ST_OK when it is asked to stop.
 * `program` is how to run this Kith again. */
MUST_CHECK enum status serve(struct home *home, const char *program, void (*ready)(void *context),
                             void *context);
bool serve_is_running(const struct home *home);
