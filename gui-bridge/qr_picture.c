/* libqrencode's modules as cairo's rectangles. */
#include "gui-bridge/qr_picture.h"

#include "gui-bridge/ui.h"

#include <math.h>
#include <qrencode.h>

enum {
    QUIET_MODULES = 4
};

bool qr_picture_draw(cairo_t *cairo, const char *text, double side)
{
    g_autofree char *capitals = g_ascii_strup(text, -1); /* They take fewer modules. */
    QRcode *code = QRcode_encodeString(capitals, 0, QR_ECLEVEL_L, QR_MODE_8, 1);

    if (!code)
        return false;

    double module = MAX(floor(side / (code->width + 2 * QUIET_MODULES)), 1);
    double margin = floor((side - module * code->width) / 2);

    cairo_save(cairo);
    cairo_set_source_rgb(cairo, 1, 1, 1);
    cairo_rectangle(cairo, 0, 0, side, side);
    cairo_fill(cairo);
    cairo_set_source_rgb(cairo, 0, 0, 0);
    for (int y = 0; y < code->width; y++)
        for (int x = 0; x < code->width; x++)
            if (code->data[y * code->width + x] & 1)
                cairo_rectangle(cairo, margin + x * module, margin + y * module, module, module);
    cairo_fill(cairo);
    cairo_restore(cairo);
    QRcode_free(code);
    return true;
}

static gboolean draw(GtkWidget *picture, cairo_t *cairo)
{
    const char *text = ui_owned(picture);

    return text && qr_picture_draw(cairo, text, gtk_widget_get_allocated_width(picture));
}

GtkWidget *qr_picture_new(int side)
{
    GtkWidget *picture = gtk_drawing_area_new();

    gtk_widget_set_size_request(picture, side, side);
    gtk_widget_set_halign(picture, GTK_ALIGN_CENTER);
    gtk_widget_set_valign(picture, GTK_ALIGN_START);
    atk_object_set_role(gtk_widget_get_accessible(picture), ATK_ROLE_IMAGE);
    g_signal_connect(picture, "draw", G_CALLBACK(draw), NULL);
    return ui_shown(picture);
}

void qr_picture_set(GtkWidget *picture, const char *text)
{
    gtk_widget_queue_draw(ui_owning(picture, g_strdup(text), g_free));
}
