/* Keeps `kith status` at hand for the control socket. It looks again only when it is asked to, or
 * when someone is subscribed and the home has changed. */
#pragma once

#include "src/daemon/control_task.h"

/* Set the first, and zero the rest. Times are by the steady clock. */
struct watch {
    const struct control_options *options;

    struct control_task *task;    /* The look that is under way, or NULL. */
    json_t *reply;                /* That of the last look, or NULL. */
    bool is_set_up;               /* As the last look found the home. */
    uint64_t free_bytes;          /* On the disk of the home. */
    bool is_hurried, is_outdated; /* By watch_hurry(), since the last look began. */
    uint64_t stamp;
    int64_t began_ms, rest_until_ms;
};

void watch_free(struct watch *watch);
/* Is the last look out of date? Unless it is hurried, looks take a small share of the time. */
bool watch_is_due(const struct watch *watch);
/* A task has ended, and may have changed the home. After long work, it surely has. */
void watch_hurry(struct watch *watch, bool was_long);
/* Starts a look, unless the outcome is clear at once. */
void watch_look(struct watch *watch);
/* Never blocks. Returns true if a look has just ended. */
bool watch_read(struct watch *watch);
