/* What the user should do, in plain words, and where to do it. */
#pragma once

#include "gui-bridge/client.h"

/* Static, and not translated yet. */
struct advice {
    const char *topic;
    const char *title, *body;
    const char *button, *action; /* NULL without a remedy. After a final "::" comes the subject. */
    const char *quoted;          /* The field of the notice that says more, or NULL. */
};

/* For one of the state's notices. Never NULL. */
const struct advice *advice_for_notice(const json_t *notice);
/* What stands between the user and a backup worth having, or NULL. It is not worth a notification.
 */
const struct advice *advice_next_step(const struct client *client);
