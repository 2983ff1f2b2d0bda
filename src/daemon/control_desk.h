/* What the control socket does: answers requests, runs tasks, and tells subscribers. One thread at
 * a time, and nothing here waits. */
#pragma once

#include "src/daemon/control_watch.h"

enum {
    DESK_CLIENTS_MAX = 16,
    DESK_REQUESTED_MAX = 8,
    /* The scheduler runs one job at a time, but may start it before the last one's end is read. */
    DESK_TASKS_MAX = DESK_REQUESTED_MAX + 2,
};

/* Set `watch.options`, and zero the rest. Unused clients and tasks are NULL. */
struct desk {
    struct watch watch;
    struct client *clients[DESK_CLIENTS_MAX];
    struct control_task *tasks[DESK_TASKS_MAX];
    int64_t last_task;
    char trouble[STATUS_TEXT_MAX];
    json_t *state;   /* As subscribers were last told it. */
    bool has_litter; /* Much memory may have been freed since it was last given back. */
};

void desk_free(struct desk *desk);
/* Takes a new connection over, and turns it away if it is not `allowed` or there is no room. */
void desk_admit(struct desk *desk, int fd, bool allowed);
/* Takes over the output of a scheduled job. */
void desk_follow(struct desk *desk, int output);
/* Serves the client in this place, for which poll() has returned `events`. */
void desk_serve(struct desk *desk, size_t place, int events);
/* Does all else that can be done now. Returns how long that may wait, as poll() takes it. */
int desk_work(struct desk *desk);
