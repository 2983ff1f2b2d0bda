/* What the window shows while no daemon answers. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* It begins by expecting the daemon. It must last as long as the main loop runs. */
GtkWidget *absent_panel_new(struct client *client);
/* Says that the daemon is starting, until it answers or seems to have failed. */
void absent_panel_expect(GtkWidget *panel);
/* Offers to start it, without waiting any longer. */
void absent_panel_give_up(GtkWidget *panel);
