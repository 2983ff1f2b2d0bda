/* The one window. It shows the pages, the assistant, or that the daemon is not running. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* Closing only hides it. It must last as long as the main loop runs. */
GtkWidget *window_new(GtkApplication *application, struct client *client);
/* `page` is overview, folders, restore, partners, invite or kit; with any other, the page stays. */
void window_show(GtkWidget *window, const char *page);
/* Opens the accept dialog. `code` may be NULL. */
void window_ask_to_accept(GtkWidget *window, const char *code);
/* Says that the daemon is starting. */
void window_expect_daemon(GtkWidget *window);
/* Says that it is not, and offers to start it. */
void window_expect_no_daemon(GtkWidget *window);
/* A message above the pages, until the next one or a new backup. NULL takes it away. */
void window_complain(GtkWidget *window, const char *text);
bool window_is_in_assistant(GtkWidget *window);
