/* Accepting an invitation. It shows what a code or a kith:// link offers, and calls nobody until
 * the user agrees. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* Hidden, and used again each time. It must last as long as the main loop runs. */
GtkWidget *accept_dialog_new(struct client *client, GtkWindow *parent);
/* `code` may be NULL. */
void accept_dialog_open(GtkWidget *dialog, const char *code);
/* Opens it if it was given an invitation before Kith was set up. */
void accept_dialog_resume(GtkWidget *dialog);
