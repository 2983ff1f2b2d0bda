/* What the window's pages and the assistant's steps are made of. Each panel follows the daemon by
 * itself, and must last as long as the main loop runs. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

GtkWidget *overview_panel_new(struct client *client);
/* Which partner keeps which part of the backup, and how safe each part is. */
GtkWidget *health_panel_new(struct client *client);
/* A chart of recent backups. */
GtkWidget *history_panel_new(struct client *client);

GtkWidget *folders_panel_new(struct client *client);
GtkWidget *restore_panel_new(struct client *client);

GtkWidget *partners_panel_new(struct client *client);
GtkWidget *invite_panel_new(struct client *client);
/* How friends on other networks reach this computer. */
GtkWidget *reach_panel_new(struct client *client);
/* The line that a recovering friend may need from us. */
GtkWidget *contact_panel_new(struct client *client);

/* Saving or printing the kit, and proving it. `proven` may be NULL. */
GtkWidget *kit_panel_new(struct client *client, void (*proven)(void *data), void *data);
