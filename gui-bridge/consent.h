/* Asking before the commands of paused jobs run. A recovery brings jobs back paused, and they may
 * have been written by an intruder. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* Calls `agreed` at once if no paused job has commands, and otherwise only if the user says so. */
void consent_ask(GtkWidget *window, const struct client *client, void (*agreed)(void *data),
                 void *data);
