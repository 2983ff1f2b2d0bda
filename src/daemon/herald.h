/* Keeps partners told of where this machine is. */
#pragma once

#include "base/child.h"
#include "store/disk/disk.h"

/* Asks the router for our port while `nat.portmap` is set, and gives it back once it is not. */
MUST_CHECK enum status herald_map_port(const struct home *home);

/* In the daemon: has `kith partner announce` run whenever our routes change, until all have heard,
 * and often enough to renew the router's lease. Set the first two, and zero the rest. */
struct herald {
    const struct home *home;
    const char *program;

    struct child child;
    bool running;
    struct buffer heralded; /* What was last announced, with the settings that bear on it. */
    int64_t look_ms, announce_ms, retry_ms;
};

/* Never blocks. `changed` says that the home's files have been read again. */
void herald_tick(struct herald *herald, bool changed);
void herald_end(struct herald *herald);
