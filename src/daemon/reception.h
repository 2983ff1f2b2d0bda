/* All the ways in: the listener, the door in front of it where one is needed, and our berth at a
 * relay. */
#pragma once

#include "proto/door.h"
#include "proto/listener.h"
#include "proto/mooring.h"
#include "store/disk/home.h"

/* Set the first three, and zero the rest. */
struct reception {
    const struct home *home;
    listener_gate *admits;
    void *context;

    struct listener *listener; /* NULL while there is no way in. */
    struct door *door;
    struct mooring *mooring;
    /* What the listener and the mooring were opened for, to compare with the settings. */
    char *listening, *moored;
};

/* Opens, closes or changes whatever the settings and partners now ask for. Call it again after a
 * failure. */
MUST_CHECK enum status reception_follow(struct reception *reception);
void reception_close(struct reception *reception);
