/* Starting the daemon, which is the one thing that cannot be asked of its socket. */
#pragma once

#include "gui-bridge/client.h"

/* What it points to must last as long as the main loop runs. */
struct launch {
    const char *home;
    const struct client *client;
    /* Called instead of starting a service that the user has switched off. NULL if the user has
     * just asked for it to start. */
    void (*declined)(void *data);
    void *data;
};

/* The home that `kith` takes when it is told of none. The caller frees it. */
char *launcher_usual_home(void);

/* Returns at once. The daemon outlives this program, and has started when its socket answers. */
void launcher_start(struct launch launch);
