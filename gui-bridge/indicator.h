/* The icon in the tray, and its menu. */
#pragma once

#include "gui-bridge/client.h"

#include <gio/gio.h>

struct indicator;

/* The menu activates `actions`. Where there is no tray, nothing shows until one appears. */
struct indicator *indicator_new(struct client *client, GActionGroup *actions);
void indicator_free(struct indicator *indicator);
