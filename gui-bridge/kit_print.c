/* Laying the kit out on pages, for GTK's print dialog. */
#include "gui-bridge/kit_print.h"

#include "gui-bridge/qr_picture.h"
#include "gui-bridge/words.h"

#include <sys/stat.h>

#define PRINT_FONT "Monospace 9"

enum {
    QR_POINTS = 200,
    QR_CHARS_MAX = 1200, /* More would make its modules too small to scan. */
    MARGIN_POINTS = 36
};

/* The key comes first, and one partner is enough to find the others. */
static char *first_codes(const char *text)
{
    GString *codes = g_string_new(NULL);
    const char *end = NULL;

    for (const char *at = text; (at = strstr(at, "[kith-")) && (end = strchr(at, ']')); at = end) {
        if (codes->len + (gsize)(end - at) > QR_CHARS_MAX)
            break;
        for (; at <= end; at++)
            if (!g_ascii_isspace(*at))
                g_string_append_c(codes, *at);
    }
    return g_string_free(codes, FALSE);
}

/* Draws one page, or none if `page` is -1. Returns the number of pages. */
static int lay_out(GtkPrintContext *context, const char *text, int page)
{
    g_autoptr(PangoLayout) layout = gtk_print_context_create_pango_layout(context);
    g_autoptr(PangoFontDescription) font = pango_font_description_from_string(PRINT_FONT);
    cairo_t *cairo = gtk_print_context_get_cairo_context(context);
    double y = QR_POINTS + MARGIN_POINTS;
    int pages = 1;

    pango_layout_set_font_description(layout, font);
    pango_layout_set_width(
        layout, pango_units_from_double(gtk_print_context_get_width(context) - 2 * MARGIN_POINTS));
    pango_layout_set_wrap(layout, PANGO_WRAP_WORD_CHAR);
    pango_layout_set_text(layout, text, -1);
    for (GSList *line = pango_layout_get_lines_readonly(layout); line; line = line->next) {
        PangoRectangle extent;

        pango_layout_line_get_extents(line->data, NULL, &extent);
        y += pango_units_to_double(extent.height);
        if (y > gtk_print_context_get_height(context)) {
            y = MARGIN_POINTS;
            pages++;
        }
        if (page == pages - 1) {
            cairo_move_to(cairo, MARGIN_POINTS, y);
            pango_cairo_show_layout_line(cairo, line->data);
        }
    }
    return pages;
}

static void on_begin(GtkPrintOperation *print, GtkPrintContext *context, const char *text)
{
    gtk_print_operation_set_n_pages(print, lay_out(context, text, -1));
}

static void on_page(G_GNUC_UNUSED GtkPrintOperation *print, GtkPrintContext *context, int page,
                    const char *text)
{
    g_autofree char *codes = first_codes(text);
    cairo_t *cairo = gtk_print_context_get_cairo_context(context);

    lay_out(context, text, page);
    cairo_translate(cairo, (gtk_print_context_get_width(context) - QR_POINTS) / 2,
                    MARGIN_POINTS / 2.0);
    cairo_scale(cairo, 0.1, 0.1); /* Paper is finer than the whole units that a code is drawn in. */
    if (page == 0)
        qr_picture_draw(cairo, codes, 10 * QR_POINTS);
}

GtkPrintOperationResult kit_print(GtkWindow *parent, const char *text, GError **error)
{
    g_autoptr(GtkPrintOperation) print = gtk_print_operation_new();
    g_autofree char *sheet =
        g_strjoin("\n\n",
                  _("To get the files back without a terminal: install Kith, open it, and choose "
                    "“Recover this computer”. Give it what a phone reads from the code above, or "
                    "type the codes below. Then choose “Restore”."),
                  text, NULL);

    gtk_print_operation_set_job_name(print, _("Kith recovery kit"));
    gtk_print_operation_set_unit(print, GTK_UNIT_POINTS);
    g_signal_connect(print, "begin-print", G_CALLBACK(on_begin), sheet);
    g_signal_connect(print, "draw-page", G_CALLBACK(on_page), sheet);

    mode_t usual = umask(077); /* For Print to File. */
    GtkPrintOperationResult result =
        gtk_print_operation_run(print, GTK_PRINT_OPERATION_ACTION_PRINT_DIALOG, parent, error);

    umask(usual);
    return result;
}
