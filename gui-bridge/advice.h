/* What the user should do, in plain words, and where to do it. */
#pragma once

#include "gui-bridge/client.h"

/* Static, and not translated yet. */
struct advice {
    const char *topic;
    const char *title, *body;
    const char *button, *action; /* NULL if the window has no remedy. */
    const char *quoted;          /* The field of the notice that says more, or NULL. */
};

/* Is the notice's subject to be appended to its action? */
bool advice_takes_subject(const struct advice *advice);
/* For one of the state's notices. Never NULL. */
const struct advice *advice_for_notice(const json_t *notice);
/* What stands between the user and a sound backup, or NULL. It is not worth a notification. */
const struct advice *advice_next_step(const struct client *client);
