/* Building blocks of the window. */
#include "gui-bridge/ui.h"

#include "gui-bridge/words.h"

#include <math.h>

#define GIB_BYTES ((gint64)1 << 30)
#define OWNED_KEY "kith-owned"

enum {
    SPACE_GIB_USUAL = 50,
    SPACE_GIB_MAX = 1000000,
    PARAGRAPH_CHARS = 60,
    SPLASH_PIXELS = 128,
    DIALOG_PIXELS = 520
};

GtkWidget *ui_shown(GtkWidget *widget)
{
    gtk_widget_show(widget);
    return widget;
}

GtkWidget *ui_styled(GtkWidget *widget, const char *style)
{
    if (style)
        gtk_style_context_add_class(gtk_widget_get_style_context(widget), style);
    return widget;
}

GtkWidget *ui_wide(GtkWidget *widget)
{
    gtk_widget_set_hexpand(widget, TRUE);
    return widget;
}

GtkWidget *ui_called(GtkWidget *widget, const char *name)
{
    atk_object_set_name(gtk_widget_get_accessible(widget), name);
    return widget;
}

static GtkWidget *new_label(const char *text, const char *style)
{
    GtkWidget *label = gtk_label_new(text);

    gtk_label_set_xalign(GTK_LABEL(label), 0);
    gtk_label_set_max_width_chars(GTK_LABEL(label), PARAGRAPH_CHARS);
    return ui_shown(ui_styled(label, style));
}

GtkWidget *ui_text(const char *text, const char *style)
{
    GtkWidget *label = new_label(text, style);

    gtk_label_set_line_wrap(GTK_LABEL(label), TRUE);
    gtk_label_set_line_wrap_mode(GTK_LABEL(label), PANGO_WRAP_WORD_CHAR);
    return label;
}

GtkWidget *ui_line(const char *text, const char *style)
{
    GtkWidget *label = new_label(text, style);

    gtk_label_set_ellipsize(GTK_LABEL(label), PANGO_ELLIPSIZE_MIDDLE);
    return label;
}

GtkWidget *ui_code(const char *text)
{
    GtkWidget *label = ui_text(text, "kith-code");
    g_autoptr(PangoAttrList) attributes = pango_attr_list_new();

    g_object_set(label, "selectable", TRUE, "wrap-mode", PANGO_WRAP_CHAR, NULL);
    pango_attr_list_insert(attributes, pango_attr_insert_hyphens_new(FALSE));
    gtk_label_set_attributes(GTK_LABEL(label), attributes);
    return label;
}

void ui_set_text(GtkWidget *label, const char *text)
{
    gtk_widget_set_visible(label, text && *text);
    if (text && !g_str_equal(text, gtk_label_get_text(GTK_LABEL(label))))
        gtk_label_set_text(GTK_LABEL(label), text);
}

GtkWidget *ui_icon(const char *name, int pixels)
{
    GtkWidget *image = gtk_image_new_from_icon_name(name, GTK_ICON_SIZE_BUTTON);

    gtk_image_set_pixel_size(GTK_IMAGE(image), pixels);
    return ui_shown(image);
}

static GtkWidget *new_button(const char *mnemonic)
{
    GtkWidget *button = gtk_button_new_with_mnemonic(mnemonic);

    gtk_widget_set_halign(button, GTK_ALIGN_START);
    gtk_widget_set_valign(button, GTK_ALIGN_CENTER);
    return ui_shown(button);
}

GtkWidget *ui_button(const char *mnemonic, GCallback clicked, void *data)
{
    GtkWidget *button = new_button(mnemonic);

    g_signal_connect_swapped(button, "clicked", clicked, data);
    return button;
}

GtkWidget *ui_action_button(const char *mnemonic, const char *action)
{
    GtkWidget *button = new_button(mnemonic);

    gtk_actionable_set_detailed_action_name(GTK_ACTIONABLE(button), action);
    return button;
}

GtkWidget *ui_field(const char *mnemonic, GtkWidget *control)
{
    GtkWidget *label = gtk_label_new_with_mnemonic(mnemonic);

    gtk_label_set_mnemonic_widget(GTK_LABEL(label), control);
    ui_called(control, gtk_label_get_text(GTK_LABEL(label)));
    return ui_row(UI_GAP, ui_shown(label), ui_shown(control), NULL);
}

GtkWidget *ui_expander(const char *mnemonic, GtkWidget *child)
{
    GtkWidget *expander = gtk_expander_new_with_mnemonic(mnemonic);

    gtk_widget_set_margin_top(child, UI_GAP);
    gtk_container_add(GTK_CONTAINER(expander), child);
    return ui_shown(expander);
}

GtkWidget *ui_space(void)
{
    GtkWidget *space = gtk_spin_button_new_with_range(0, SPACE_GIB_MAX, 10);

    gtk_entry_set_activates_default(GTK_ENTRY(space), TRUE);
    ui_set_space(space, SPACE_GIB_USUAL * GIB_BYTES);
    return space;
}

GtkWidget *ui_space_field(const char *mnemonic, GtkWidget *space)
{
    return ui_row(UI_GAP_SMALL, ui_field(mnemonic, space), ui_shown(gtk_label_new(_("GiB"))), NULL);
}

gint64 ui_space_bytes(GtkWidget *space)
{
    gtk_spin_button_update(GTK_SPIN_BUTTON(space)); /* It may still be being typed. */
    return gtk_spin_button_get_value_as_int(GTK_SPIN_BUTTON(space)) * GIB_BYTES;
}

void ui_set_space(GtkWidget *space, gint64 bytes)
{
    gtk_spin_button_set_value(GTK_SPIN_BUTTON(space), ceil((double)bytes / (double)GIB_BYTES));
}

void ui_set_progress(GtkWidget *bar, gint64 done, gint64 total)
{
    if (total > 0)
        gtk_progress_bar_set_fraction(GTK_PROGRESS_BAR(bar), (double)done / (double)total);
    else
        gtk_progress_bar_pulse(GTK_PROGRESS_BAR(bar));
}

static GtkWidget *new_box(GtkOrientation orientation, int gap, va_list children)
{
    GtkWidget *box = gtk_box_new(orientation, gap);

    for (GtkWidget *child; (child = va_arg(children, GtkWidget *));)
        gtk_container_add(GTK_CONTAINER(box), child);
    return ui_shown(box);
}

GtkWidget *ui_row(int gap, ...)
{
    va_list children;

    va_start(children, gap);
    GtkWidget *row = new_box(GTK_ORIENTATION_HORIZONTAL, gap, children);
    va_end(children);
    return row;
}

GtkWidget *ui_column(int gap, ...)
{
    va_list children;

    va_start(children, gap);
    GtkWidget *column = new_box(GTK_ORIENTATION_VERTICAL, gap, children);
    va_end(children);
    return column;
}

GtkWidget *ui_card(const char *title, GtkWidget *child)
{
    GtkWidget *card = ui_styled(ui_column(UI_GAP, NULL), "kith-card");

    if (title)
        gtk_container_add(GTK_CONTAINER(card), ui_text(title, "kith-heading"));
    gtk_container_add(GTK_CONTAINER(card), child);
    return card;
}

GtkWidget *ui_titled(const char *title, const char *lead, GtkWidget *child)
{
    gtk_widget_set_margin_top(child, UI_GAP);
    return ui_column(UI_GAP_SMALL, ui_text(title, "kith-title"), ui_text(lead, NULL), child, NULL);
}

GtkWidget *ui_splash(const char *icon, const char *title, GtkWidget *label, GtkWidget *buttons)
{
    GtkWidget *heading = ui_shown(ui_styled(gtk_label_new(title), "kith-title"));
    GtkWidget *column =
        ui_column(UI_GAP, ui_icon(icon, SPLASH_PIXELS), heading, label, buttons, NULL);

    g_object_set(label, "justify", GTK_JUSTIFY_CENTER, "xalign", 0.5, NULL);
    g_object_set(buttons, "halign", GTK_ALIGN_CENTER, "margin-top", UI_GAP, NULL);
    g_object_set(column, "halign", GTK_ALIGN_CENTER, "valign", GTK_ALIGN_CENTER, NULL);
    return column;
}

static GtkWidget *new_scrolled(GtkWidget *child)
{
    GtkWidget *scrolled = gtk_scrolled_window_new(NULL, NULL);

    gtk_scrolled_window_set_policy(GTK_SCROLLED_WINDOW(scrolled), GTK_POLICY_NEVER,
                                   GTK_POLICY_AUTOMATIC);
    gtk_container_add(GTK_CONTAINER(scrolled), ui_shown(child));
    if (!GTK_IS_SCROLLABLE(child)) /* So that the keyboard's focus stays in sight. */
        gtk_container_set_focus_vadjustment(
            GTK_CONTAINER(child),
            gtk_scrolled_window_get_vadjustment(GTK_SCROLLED_WINDOW(scrolled)));
    return ui_shown(scrolled);
}

GtkWidget *ui_scroller(GtkWidget *child, int height)
{
    GtkWidget *scrolled = new_scrolled(child);

    gtk_scrolled_window_set_shadow_type(GTK_SCROLLED_WINDOW(scrolled), GTK_SHADOW_IN);
    gtk_scrolled_window_set_min_content_height(GTK_SCROLLED_WINDOW(scrolled), height);
    return scrolled;
}

GtkWidget *ui_page(GtkWidget *child)
{
    GtkWidget *page = new_scrolled(ui_styled(child, "kith-page"));

    gtk_widget_set_vexpand(page, TRUE);
    return ui_wide(page);
}

GtkWidget *ui_dialog(const char *title, const char *mnemonic, GtkWidget *child)
{
    GtkWidget *dialog = gtk_dialog_new_with_buttons(
        title, NULL, GTK_DIALOG_MODAL | GTK_DIALOG_USE_HEADER_BAR, _("_Cancel"),
        GTK_RESPONSE_CANCEL, mnemonic, GTK_RESPONSE_ACCEPT, NULL);

    gtk_widget_set_size_request(child, DIALOG_PIXELS, -1);
    gtk_window_set_resizable(GTK_WINDOW(dialog), FALSE);
    gtk_container_add(GTK_CONTAINER(gtk_dialog_get_content_area(GTK_DIALOG(dialog))),
                      ui_styled(child, "kith-page"));
    g_signal_connect(dialog, "delete-event", G_CALLBACK(gtk_widget_hide_on_delete), NULL);
    return dialog;
}

struct question {
    void (*agreed)(void *data);
    void *data;
};

static void on_answered(GtkWidget *dialog, int response)
{
    struct question question = *(struct question *)ui_owned(dialog);

    gtk_widget_destroy(dialog);
    if (response == GTK_RESPONSE_ACCEPT)
        question.agreed(question.data);
}

void ui_confirm(GtkWidget *near, const char *title, const char *mnemonic, GtkWidget *child,
                void (*agreed)(void *data), void *data)
{
    GtkWidget *dialog = ui_dialog(title, mnemonic, child);
    struct question question = {agreed, data};

    ui_owning(dialog, g_memdup2(&question, sizeof question), g_free);
    g_signal_connect(dialog, "response", G_CALLBACK(on_answered), NULL);
    gtk_window_set_transient_for(GTK_WINDOW(dialog), ui_window_of(near));
    gtk_dialog_set_default_response(GTK_DIALOG(dialog), GTK_RESPONSE_CANCEL);
    gtk_window_present(GTK_WINDOW(dialog));
}

void ui_focus_first(GtkWidget *container)
{
    gtk_window_set_focus(ui_window_of(container), NULL);
    gtk_widget_child_focus(container, GTK_DIR_TAB_FORWARD);
}

void ui_empty(GtkWidget *container)
{
    g_list_free_full(gtk_container_get_children(GTK_CONTAINER(container)),
                     (GDestroyNotify)gtk_widget_destroy);
}

GtkWidget *ui_owning(GtkWidget *widget, void *data, GDestroyNotify release)
{
    g_object_set_data_full(G_OBJECT(widget), OWNED_KEY, data, release);
    return widget;
}

void *ui_owned(GtkWidget *widget)
{
    return g_object_get_data(G_OBJECT(widget), OWNED_KEY);
}

void ui_copy(GtkWidget *near, const char *text)
{
    gtk_clipboard_set_text(gtk_widget_get_clipboard(near, GDK_SELECTION_CLIPBOARD), text, -1);
}

GtkWindow *ui_window_of(GtkWidget *widget)
{
    return GTK_WINDOW(gtk_widget_get_toplevel(widget));
}
