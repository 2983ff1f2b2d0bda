/* The recovery kit on paper. */
#pragma once

#include <gtk/gtk.h>

/* Asks for a printer, and prints the kit's text under a QR code of its codes. */
GtkPrintOperationResult kit_print(GtkWindow *parent, const char *text, GError **error);
