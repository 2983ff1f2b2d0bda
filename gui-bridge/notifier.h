/* Desktop notifications: one for each of the daemon's notices, for as long as its cause lasts. */
#pragma once

#include "gui-bridge/client.h"

#include <gio/gio.h>

struct notifier;

struct notifier *notifier_new(GApplication *application);
void notifier_free(struct notifier *notifier);
/* With `is_quiet`, new notices count as told, since the user is looking at them already. */
void notifier_update(struct notifier *notifier, const json_t *state, bool is_quiet);
