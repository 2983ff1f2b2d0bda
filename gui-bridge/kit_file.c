/* Files are read and written on a thread, since a USB stick can take its time. */
#include "gui-bridge/kit_file.h"

#include "gui-bridge/qr_picture.h"
#include "gui-bridge/words.h"

#include <glib/gstdio.h>
#include <sys/stat.h>

#define PRINT_FONT "Monospace 9"

enum {
    FILE_BYTES_MAX = 400 << 10, /* So that it fits a request, even when escaped. */
    QR_POINTS = 200,
    QR_CHARS_MAX = 1200, /* More would make its modules too small to scan. */
    MARGIN_POINTS = 36
};

static void in_thread(GTaskThreadFunc work, const char *const *arguments, GAsyncReadyCallback done,
                      void *data)
{
    g_autoptr(GTask) task = g_task_new(NULL, NULL, done, data);

    g_task_set_task_data(task, g_strdupv((char **)arguments), (GDestroyNotify)g_strfreev);
    g_task_run_in_thread(task, work);
}

static void save(GTask *task, G_GNUC_UNUSED void *source, void *data,
                 G_GNUC_UNUSED GCancellable *cancellable)
{
    char **arguments = data;
    GError *error = NULL;

    if (g_file_set_contents_full(arguments[0], arguments[1], -1,
                                 G_FILE_SET_CONTENTS_CONSISTENT | G_FILE_SET_CONTENTS_DURABLE, 0600,
                                 &error))
        g_task_return_boolean(task, TRUE);
    else
        g_task_return_error(task, error);
}

void kit_file_save(const char *path, const char *page, GAsyncReadyCallback done, void *data)
{
    in_thread(save, (const char *[]){path, page, NULL}, done, data);
}

/* Some editors save as UTF-16, and mark the file so. */
static char *as_utf8(const char *bytes, gsize size)
{
    bool is_utf16 = g_str_has_prefix(bytes, "\xff\xfe") || g_str_has_prefix(bytes, "\xfe\xff");
    char *text =
        is_utf16 ? g_convert(bytes, (gssize)size, "UTF-8", "UTF-16", NULL, NULL, NULL) : NULL;

    return text ? text : g_utf8_make_valid(bytes, -1);
}

static void load(GTask *task, G_GNUC_UNUSED void *source, void *data,
                 G_GNUC_UNUSED GCancellable *cancellable)
{
    char **arguments = data;
    g_autofree char *bytes = NULL;
    GError *error = NULL;
    gsize size = 0;
    GStatBuf facts;

    if (g_stat(arguments[0], &facts) == 0 &&
        (!S_ISREG(facts.st_mode) || facts.st_size > FILE_BYTES_MAX))
        g_task_return_new_error(task, G_IO_ERROR, G_IO_ERROR_INVALID_DATA, "%s",
                                _("That file is not a recovery kit."));
    else if (g_file_get_contents(arguments[0], &bytes, &size, &error))
        g_task_return_pointer(task, as_utf8(bytes, size), g_free);
    else
        g_task_return_error(task, error);
}

void kit_file_load(const char *path, GAsyncReadyCallback done, void *data)
{
    in_thread(load, (const char *[]){path, NULL}, done, data);
}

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

GtkPrintOperationResult kit_file_print(GtkWindow *parent, const char *text, GError **error)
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
