/* QR codes, black on white whatever the theme, as scanners want them. */
#pragma once

#include <gtk/gtk.h>
#include <stdbool.h>

/* Fits the code into a square at the origin. False if `text` is too long for one. */
bool qr_picture_draw(cairo_t *cairo, const char *text, double side);

GtkWidget *qr_picture_new(int side);
void qr_picture_set(GtkWidget *picture, const char *text);
