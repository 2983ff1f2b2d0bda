/* Backgrounds and text take the theme's colours. Only the inks, all of middling lightness, are
 * ours. */
#include "gui-bridge/theme.h"

#include "gui-bridge/identity.h"
#include "gui-bridge/ui.h"

#define DESKTOP_SCHEMA "org.gnome.desktop.interface"

enum {
    CORNER_PIXELS = 3,
    PATCH_PIXELS = 12
};

static const char STYLES[] =
    ".kith-page { padding: 20px 24px; }"
    ".kith-title { font-size: 150%; font-weight: bold; }"
    ".kith-heading { font-weight: bold; }"
    ".kith-quiet { opacity: 0.75; }"
    ".kith-code { font-family: monospace; font-size: 90%; }"
    ".kith-item { padding: 6px 10px; }"
    ".kith-card, .kith-advice { padding: 14px 16px; border-radius: 8px; }"
    ".kith-card { background: @theme_base_color; border: 1px solid alpha(@theme_fg_color, 0.15); }"
    ".kith-advice { background: alpha(#f5b211, 0.15); border: 1px solid alpha(#f5b211, 0.6); }"
    ".kith-meter trough, .kith-meter progress { min-height: 8px; border-radius: 4px; }"
    ".kith-footer { padding: 12px 24px; border-top: 1px solid alpha(@theme_fg_color, 0.15); }"
    ".kith-sidebar row { padding: 10px 16px; }";

static const GdkRGBA INKS[] = {
    [INK_GOOD] = {0.15, 0.64, 0.41, 1},
    [INK_FAIR] = {0.96, 0.76, 0.07, 1},
    [INK_POOR] = {1.00, 0.47, 0.00, 1},
    [INK_BAD] = {0.88, 0.11, 0.14, 1},
};

static void follow_scheme(GSettings *desktop)
{
    g_autofree char *scheme = g_settings_get_string(desktop, "color-scheme");

    if (g_str_equal(scheme, "prefer-dark"))
        g_object_set(gtk_settings_get_default(), "gtk-application-prefer-dark-theme", TRUE, NULL);
    else
        gtk_settings_reset_property(gtk_settings_get_default(),
                                    "gtk-application-prefer-dark-theme");
}

/* GNOME's switch for the dark style leaves the theme alone, and GTK 3 does not know of it. */
static void watch_scheme(void)
{
    GSettingsSchemaSource *source = g_settings_schema_source_get_default();
    g_autoptr(GSettingsSchema) schema =
        source ? g_settings_schema_source_lookup(source, DESKTOP_SCHEMA, TRUE) : NULL;

    if (!schema || !g_settings_schema_has_key(schema, "color-scheme"))
        return;

    GSettings *desktop = g_settings_new(DESKTOP_SCHEMA);

    g_object_set_data_full(G_OBJECT(gtk_settings_get_default()), DESKTOP_SCHEMA, desktop,
                           g_object_unref);
    g_signal_connect(desktop, "changed::color-scheme", G_CALLBACK(follow_scheme), NULL);
    follow_scheme(desktop);
}

void theme_load(void)
{
    g_autoptr(GtkCssProvider) styles = gtk_css_provider_new();

    gtk_css_provider_load_from_data(styles, STYLES, -1, NULL);
    gtk_style_context_add_provider_for_screen(gdk_screen_get_default(), GTK_STYLE_PROVIDER(styles),
                                              GTK_STYLE_PROVIDER_PRIORITY_APPLICATION);
    gtk_icon_theme_append_search_path(gtk_icon_theme_get_default(), ICON_FOLDER);
    gtk_window_set_default_icon_name(APPLICATION_ID);
    watch_scheme();
}

void theme_use_ink(cairo_t *cairo, GtkWidget *widget, enum ink ink, double opacity)
{
    GtkStyleContext *style = gtk_widget_get_style_context(widget);
    GdkRGBA colour;

    if (ink == INK_TEXT)
        gtk_style_context_get_color(style, gtk_style_context_get_state(style), &colour);
    else
        colour = INKS[ink];
    colour.alpha *= opacity;
    gdk_cairo_set_source_rgba(cairo, &colour);
}

void theme_fill_rounded(cairo_t *cairo, double x, double y, double width, double height)
{
    double radius = MIN(CORNER_PIXELS, MIN(width, height) / 2);
    double left = x + radius, right = x + width - radius;
    double top = y + radius, bottom = y + height - radius;

    cairo_new_sub_path(cairo);
    cairo_arc(cairo, right, top, radius, -G_PI_2, 0);
    cairo_arc(cairo, right, bottom, radius, 0, G_PI_2);
    cairo_arc(cairo, left, bottom, radius, G_PI_2, G_PI);
    cairo_arc(cairo, left, top, radius, G_PI, 3 * G_PI_2);
    cairo_fill(cairo);
}

static gboolean draw_patch(GtkWidget *patch, cairo_t *cairo, void *ink)
{
    theme_use_ink(cairo, patch, (enum ink)GPOINTER_TO_INT(ink), 1);
    theme_fill_rounded(cairo, 0, 0, PATCH_PIXELS, PATCH_PIXELS);
    return TRUE;
}

GtkWidget *theme_legend(enum ink ink, const char *meaning)
{
    GtkWidget *patch = gtk_drawing_area_new();

    gtk_widget_set_size_request(patch, PATCH_PIXELS, PATCH_PIXELS);
    gtk_widget_set_valign(patch, GTK_ALIGN_CENTER);
    g_signal_connect(patch, "draw", G_CALLBACK(draw_patch), GINT_TO_POINTER(ink));
    return ui_row(UI_GAP_SMALL, ui_shown(patch), ui_text(meaning, "kith-quiet"), NULL);
}
