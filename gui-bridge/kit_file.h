/* The recovery kit outside the computer: in a file, or on paper. */
#pragma once

#include <gtk/gtk.h>

/* Readable by the user alone, and on the disk when `done` is called. It reads the outcome with
 * g_task_propagate_boolean(). */
void kit_file_save(const char *path, const char *page, GAsyncReadyCallback done, void *data);
/* `done` takes the text, as UTF-8, with g_task_propagate_pointer(). */
void kit_file_load(const char *path, GAsyncReadyCallback done, void *data);

/* Asks for a printer, and prints the kit's text under a QR code of its codes. */
GtkPrintOperationResult kit_file_print(GtkWindow *parent, const char *text, GError **error);
