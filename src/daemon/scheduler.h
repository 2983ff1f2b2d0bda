/* Starts the daemon's own work when it is due: cleaner passes, pings and jobs. Each runs as a child
 * process at low priority, so the daemon stays small and no failure there stops its hosting. */
#pragma once

#include "src/daemon/control.h"
#include "store/disk/home.h"

struct scheduler;

/* `program` is how to run this Kith again. Borrows the home, and `control`, which follows the
 * progress of jobs. */
struct scheduler *scheduler_new(const struct home *home, const char *program,
                                struct control *control);
/* Stops the children. */
void scheduler_free(struct scheduler *scheduler);
/* Never blocks. `changed` says that the home's files have been read again. A job that has been
 * paused there is stopped. */
void scheduler_tick(struct scheduler *scheduler, bool changed);
