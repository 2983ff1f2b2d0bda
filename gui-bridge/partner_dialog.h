/* Changing the space that we give a partner, or ceasing to use it. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* Hidden, and used again for each partner. It must last as long as the main loop runs. */
GtkWidget *partner_dialog_new(struct client *client);
/* For one of the status's `partners`. */
void partner_dialog_open(GtkWidget *dialog, GtkWindow *parent, const json_t *partner);
