/* Asking the user for a file or a folder, in the desktop's own dialog. */
#pragma once

#include <gtk/gtk.h>

/* Not called if the user cancels. `path` is local, and need not be UTF-8. */
typedef void chooser_fn(void *data, const char *path);

/* The dialog belongs to the window that `near` is in. */
void chooser_folder(GtkWidget *near, const char *title, chooser_fn *chosen, void *data);
void chooser_file(GtkWidget *near, const char *title, chooser_fn *chosen, void *data);
void chooser_new_file(GtkWidget *near, const char *title, const char *name, chooser_fn *chosen,
                      void *data);
