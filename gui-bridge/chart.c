/* Drawing the chart. The newest bar is at the right. */
#include "gui-bridge/chart.h"

#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

#include <math.h>

enum {
    HEIGHT_PIXELS = 100,
    STUB_PIXELS = 6, /* So that a run that saved nothing shows. */
    SLOTS_MIN = 7,
    GRID_LINES = 2
};

struct chart {
    struct bar bars[CHART_BARS_MAX];
    int count;
    gint64 most_bytes;
};

/* Where the bars go. */
struct plot {
    double left, top, width, height;
    double pitch, first;
};

static PangoLayout *scale_label(GtkWidget *area, int line)
{
    const struct chart *chart = ui_owned(area);
    g_autofree char *size = words_size(chart->most_bytes / GRID_LINES * line);

    return gtk_widget_create_pango_layout(area, line ? size : "0");
}

static struct plot plot_of(GtkWidget *area)
{
    const struct chart *chart = ui_owned(area);
    int widest = 0, width = 0, height = 0;
    struct plot plot;

    for (int line = 0; line <= GRID_LINES; line++) {
        g_autoptr(PangoLayout) label = scale_label(area, line);

        pango_layout_get_pixel_size(label, &width, &height);
        widest = MAX(widest, width);
    }
    plot.left = widest + UI_GAP;
    plot.top = round(height / 2.0);
    plot.width = gtk_widget_get_allocated_width(area) - plot.left;
    plot.height = gtk_widget_get_allocated_height(area) - plot.top - height - UI_GAP_SMALL;
    plot.pitch = plot.width / MAX(chart->count, SLOTS_MIN);
    plot.first = plot.left + plot.width - chart->count * plot.pitch;
    return plot;
}

static void write_at(GtkWidget *area, cairo_t *cairo, PangoLayout *label, double x, double y)
{
    theme_use_ink(cairo, area, INK_TEXT, 0.75);
    cairo_move_to(cairo, round(x), round(y));
    pango_cairo_show_layout(cairo, label);
}

static void draw_scale(GtkWidget *area, cairo_t *cairo, const struct plot *plot)
{
    for (int line = 0; line <= GRID_LINES; line++) {
        g_autoptr(PangoLayout) label = scale_label(area, line);
        double y = round(plot->top + plot->height * (GRID_LINES - line) / GRID_LINES);
        int width = 0;

        pango_layout_get_pixel_size(label, &width, NULL);
        write_at(area, cairo, label, plot->left - UI_GAP - width, y - plot->top);
        theme_use_ink(cairo, area, INK_TEXT, line ? 0.12 : 0.35);
        cairo_rectangle(cairo, plot->left, y, plot->width, 1);
        cairo_fill(cairo);
    }
}

static void draw_bars(GtkWidget *area, cairo_t *cairo, const struct plot *plot)
{
    const struct chart *chart = ui_owned(area);
    double width = round(plot->pitch * 0.6);

    for (int i = 0; i < chart->count; i++) {
        double share = (double)chart->bars[i].bytes / (double)chart->most_bytes;
        double height = MAX(round(share * plot->height), STUB_PIXELS);

        theme_use_ink(cairo, area, chart->bars[i].ink, 1);
        theme_fill_rounded(cairo, round(plot->first + (i + 0.2) * plot->pitch),
                           plot->top + plot->height - height, width, height);
    }
}

/* The time of day for today's, and otherwise the date. */
static char *short_moment(gint64 seconds)
{
    g_autoptr(GDateTime) then = g_date_time_new_from_unix_local(seconds);
    g_autoptr(GDateTime) now = g_date_time_new_now_local();

    if (!then)
        return g_strdup("");
    return g_date_time_format(then, words_is_same_day(then, now) ? _("%H:%M") : _("%-d %b"));
}

/* From the newest back, as many as do not touch. */
static void draw_dates(GtkWidget *area, cairo_t *cairo, const struct plot *plot)
{
    const struct chart *chart = ui_owned(area);
    double edge = plot->left + plot->width, free_until = edge;

    for (int i = chart->count - 1; i >= 0; i--) {
        g_autofree char *when = short_moment(chart->bars[i].seconds);
        g_autoptr(PangoLayout) label = gtk_widget_create_pango_layout(area, when);
        int width = 0;

        pango_layout_get_pixel_size(label, &width, NULL);

        double x = MIN(plot->first + (i + 0.5) * plot->pitch - width / 2.0, edge - width);

        if (x + width > free_until)
            continue;
        write_at(area, cairo, label, x, plot->top + plot->height + UI_GAP_SMALL);
        free_until = x - UI_GAP;
    }
}

static gboolean draw(GtkWidget *area, cairo_t *cairo)
{
    struct plot plot = plot_of(area);

    draw_scale(area, cairo, &plot);
    draw_bars(area, cairo, &plot);
    draw_dates(area, cairo, &plot);
    return TRUE;
}

static char *describe(const struct bar *bar)
{
    g_autofree char *when = words_moment(bar->seconds);
    g_autofree char *size = words_size(bar->bytes);

    return g_strjoin(", ", bar->verdict, when, bar->bytes ? size : NULL, NULL);
}

static gboolean on_tooltip(GtkWidget *area, int x, G_GNUC_UNUSED int y,
                           G_GNUC_UNUSED gboolean by_keyboard, GtkTooltip *tooltip)
{
    const struct chart *chart = ui_owned(area);
    struct plot plot = plot_of(area);
    int index = (int)floor((x - plot.first) / plot.pitch);

    if (index < 0 || index >= chart->count)
        return FALSE;

    g_autofree char *text = describe(&chart->bars[index]);

    gtk_tooltip_set_text(tooltip, text);
    return TRUE;
}

/* The top of a scale whose lines fall on round figures. */
static gint64 round_up(gint64 bytes)
{
    gint64 unit = 1, step = 1;

    while (bytes / unit >= 1024)
        unit *= 1024;
    while (bytes / unit >= 100 * step)
        step *= 10;
    step *= GRID_LINES * unit;
    return (bytes / step + 1) * step;
}

GtkWidget *chart_new(void)
{
    GtkWidget *area = ui_owning(gtk_drawing_area_new(), g_new0(struct chart, 1), g_free);

    gtk_widget_set_size_request(area, -1, HEIGHT_PIXELS);
    gtk_widget_set_vexpand(area, TRUE);
    gtk_widget_set_has_tooltip(area, TRUE);
    atk_object_set_role(gtk_widget_get_accessible(area), ATK_ROLE_CHART);
    g_signal_connect(area, "draw", G_CALLBACK(draw), NULL);
    g_signal_connect(area, "query-tooltip", G_CALLBACK(on_tooltip), NULL);
    return ui_shown(area);
}

void chart_set(GtkWidget *chart, const struct bar *bars, guint count)
{
    struct chart *shown = ui_owned(chart);
    g_autoptr(GString) spoken = g_string_new(NULL);

    g_assert(count <= CHART_BARS_MAX);
    shown->count = (int)count;
    shown->most_bytes = 0;
    for (guint i = 0; i < count; i++) {
        g_autofree char *text = describe(&bars[i]);

        shown->bars[i] = bars[i];
        shown->most_bytes = MAX(shown->most_bytes, bars[i].bytes);
        g_string_append_printf(spoken, "%s%s", i ? "; " : "", text);
    }
    shown->most_bytes = round_up(shown->most_bytes);
    gtk_widget_queue_draw(ui_called(chart, spoken->str));
}
