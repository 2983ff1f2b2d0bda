/* Styles and colours that hold up in light and dark themes. */
#pragma once

#include <gtk/gtk.h>

enum ink {
    INK_GOOD,
    INK_FAIR,
    INK_POOR,
    INK_BAD,
    INK_TEXT, /* Whatever the theme writes with. */
};

/* Adds our styles and icons, and follows the desktop's choice of light or dark. */
void theme_load(void);

/* For drawing on `widget`. */
void theme_use_ink(cairo_t *cairo, GtkWidget *widget, enum ink ink, double opacity);
void theme_fill_rounded(cairo_t *cairo, double x, double y, double width, double height);
/* A patch of ink and what it means. */
GtkWidget *theme_legend(enum ink ink, const char *meaning);
