/* The picture of stripe health: a row of cells for each partner, and a column for each slice of the
 * backup. Slices are coloured by their margin, and the weakest come first. Within one margin the
 * daemon tells only how many stripes a partner holds, so its cells are dealt out in turn. */
#include "gui-bridge/mood.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/theme.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

#include <math.h>

enum {
    COLUMNS = 32,
    CELL_PIXELS = 16,
    CELL_GAP_PIXELS = 3,
    NAME_CHARS = 18
};

struct health {
    struct client *client;
    GtkWidget *card, *grid, *legend, *room;
    json_t *status;
};

/* The columns that stand for one of the status's `margins`. */
struct band {
    int first, width;
    int next; /* Where the next partner's cells start. */
    enum ink ink;
};

struct row {
    bool is_offline;
    bool holds[COLUMNS];
    enum ink inks[COLUMNS];
};

static void health_free(void *data)
{
    struct health *health = data;

    json_decref(health->status);
    g_free(health);
}

static enum ink ink_of(gint64 margin, bool is_best)
{
    if (margin <= 0)
        return margin < 0 ? INK_BAD : INK_POOR;
    return is_best ? INK_GOOD : INK_FAIR;
}

static double share_of(const json_t *status, const json_t *margin)
{
    return (double)field_number(margin, "stripes") /
           (double)MAX(field_number(json_object_get(status, "stripes"), "total"), 1);
}

/* Every margin gets a column, however few stripes have it. */
static int lay_out(const json_t *status, struct band bands[COLUMNS])
{
    const json_t *margins = json_object_get(status, "margins");
    int count = (int)MIN(json_array_size(margins), COLUMNS), first = 0;
    double reached = 0;

    for (int i = 0; i < count; i++) {
        const json_t *margin = json_array_get(margins, (size_t)i);

        reached += share_of(status, margin);

        int end = CLAMP((int)lround(reached * COLUMNS), first + 1, COLUMNS - (count - 1 - i));

        bands[i] = (struct band){first, end - first, 0,
                                 ink_of(field_number(margin, "margin"), i == count - 1)};
        first = end;
    }
    return count;
}

static void deal_cells(struct row *row, struct band *band, const json_t *margin, size_t partner)
{
    json_int_t blocks =
        json_integer_value(json_array_get(json_object_get(margin, "blocks"), partner));
    double share = (double)blocks / (double)MAX(field_number(margin, "stripes"), 1);
    int cells = blocks ? CLAMP((int)lround(share * band->width), 1, band->width) : 0;

    for (int i = 0; i < band->width; i++) {
        int column = band->first + (band->next + i) % band->width;

        row->holds[column] = i < cells;
        row->inks[column] = band->ink;
    }
    band->next += cells;
}

static gboolean draw_row(GtkWidget *area, cairo_t *cairo)
{
    const struct row *row = ui_owned(area);
    double pitch = (gtk_widget_get_allocated_width(area) + CELL_GAP_PIXELS) / (double)COLUMNS;

    for (int i = 0; i < COLUMNS; i++) {
        double left = round(i * pitch), right = round((i + 1) * pitch) - CELL_GAP_PIXELS;

        if (row->holds[i])
            theme_use_ink(cairo, area, row->inks[i], row->is_offline ? 0.35 : 1);
        else
            theme_use_ink(cairo, area, row->inks[i] == INK_BAD ? INK_BAD : INK_TEXT, 0.1);
        theme_fill_rounded(cairo, left, 0, right - left, CELL_PIXELS);
    }
    return TRUE;
}

static void add_row(GtkGrid *grid, int top, const json_t *partner, struct row *row)
{
    g_autofree char *name = words_name(field_text(partner, "name"));
    g_autofree char *size = words_size(field_number(partner, "stored_bytes"));
    GtkWidget *label = ui_line(name, NULL);
    GtkWidget *note = gtk_label_new(row->is_offline ? _("offline") : size);
    GtkWidget *area = ui_owning(gtk_drawing_area_new(), row, g_free);

    gtk_label_set_max_width_chars(GTK_LABEL(label), NAME_CHARS);
    gtk_widget_set_halign(note, GTK_ALIGN_END);
    gtk_widget_set_size_request(area, COLUMNS * 2 * CELL_GAP_PIXELS, CELL_PIXELS);
    gtk_widget_set_valign(area, GTK_ALIGN_CENTER);
    g_signal_connect(area, "draw", G_CALLBACK(draw_row), NULL);
    gtk_grid_attach(grid, label, 0, top, 1, 1);
    gtk_grid_attach(grid, ui_shown(ui_wide(area)), 1, top, 1, 1);
    gtk_grid_attach(grid, ui_shown(ui_styled(note, "kith-quiet")), 2, top, 1, 1);
}

static char *meaning_of(gint64 margin, double share)
{
    g_autofree char *part =
        share >= 1 ? g_strdup(_("All of it"))
                   : g_strdup_printf(_("%.0f%% of it"), CLAMP(round(share * 100), 1, 99));

    if (margin < 0)
        return g_strdup_printf(_("%s cannot be restored"), part);
    if (margin == 0)
        return g_strdup_printf(_("%s cannot afford to lose a partner"), part);
    return g_strdup_printf(ngettext("%s survives losing any %lu partner",
                                    "%s survives losing any %lu partners", (gulong)margin),
                           part, (gulong)margin);
}

static void rebuild(const struct health *health)
{
    const json_t *partners = json_object_get(health->status, "partners");
    const json_t *margins = json_object_get(health->status, "margins");
    struct band bands[COLUMNS];
    size_t count = (size_t)lay_out(health->status, bands);

    gtk_widget_set_visible(health->card, count > 0);
    ui_empty(health->grid);
    ui_empty(health->legend);
    for (size_t i = 0; i < json_array_size(partners); i++) {
        const json_t *partner = json_array_get(partners, i);

        if (!mood_is_keeper(partner))
            continue;

        struct row *row = g_new0(struct row, 1);

        row->is_offline = field_is(partner, "state", "offline");
        for (size_t band = 0; band < count; band++)
            deal_cells(row, &bands[band], json_array_get(margins, band), i);
        add_row(GTK_GRID(health->grid), (int)i, partner, row);
    }
    for (size_t band = 0; band < count; band++) {
        const json_t *margin = json_array_get(margins, band);
        g_autofree char *meaning =
            meaning_of(field_number(margin, "margin"), share_of(health->status, margin));

        gtk_container_add(GTK_CONTAINER(health->legend), theme_legend(bands[band].ink, meaning));
    }
}

/* From here on, the figure stands for partners that set no limit. */
#define CAPACITY_UNLIMITED (INT64_C(1) << 55)

static void show_room(const struct health *health)
{
    g_autofree char *used = words_size(field_number(health->status, "used_bytes"));
    g_autofree char *capacity = words_size(field_number(health->status, "capacity_bytes"));
    g_autofree char *room = field_number(health->status, "capacity_bytes") < CAPACITY_UNLIMITED
                                ? g_strdup_printf(_("%s of %s used"), used, capacity)
                                : g_strdup_printf(_("%s used"), used);

    ui_set_text(health->room, room);
}

static void refresh(void *data)
{
    struct health *health = data;

    if (!field_has_changed(&health->status, client_status(health->client)))
        return;
    rebuild(health);
    show_room(health);
}

GtkWidget *health_panel_new(struct client *client)
{
    struct health *health = g_new0(struct health, 1);

    health->client = client;
    health->grid = g_object_new(GTK_TYPE_GRID, "column-spacing", UI_GAP, "row-spacing", 2, NULL);
    health->legend = ui_wide(ui_column(2, NULL));
    health->room = ui_line("", "kith-quiet");
    gtk_widget_set_valign(health->room, GTK_ALIGN_START);
    health->card = ui_card(_("Who keeps your backup"),
                           ui_column(UI_GAP, ui_shown(health->grid),
                                     ui_row(UI_GAP, health->legend, health->room, NULL), NULL));
    gtk_widget_hide(health->card);
    client_watch(client, refresh, health);
    return ui_owning(health->card, health, health_free);
}
