/* The title bar, the sidebar and the pages. */
#include "gui-bridge/window.h"

#include "gui-bridge/absent_panel.h"
#include "gui-bridge/accept_dialog.h"
#include "gui-bridge/assistant.h"
#include "gui-bridge/mood.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    WIDTH_PIXELS = 900,
    HEIGHT_PIXELS = 660
};

struct window {
    struct client *client;
    GtkWidget *widget, *controls, *pause, *resume;
    GtkWidget *faces, *absent, *assistant, *main;
    GtkWidget *sidebar, *pages, *complaint, *warnings, *accept_dialog;
    json_t *last_snapshot;
};

static void window_free(void *data)
{
    struct window *window = data;

    json_decref(window->last_snapshot);
    g_free(window);
}

static GtkWidget *face_for(const struct window *window)
{
    enum mood mood = mood_of(window->client);

    if (mood == MOOD_ABSENT)
        return window->absent;
    if (mood == MOOD_NEW || assistant_is_under_way(window->assistant))
        return window->assistant;
    return window->main;
}

static void refresh(void *data)
{
    struct window *window = data;
    json_t *last_snapshot = json_object_get(client_status(window->client), "last_snapshot");
    bool is_paused = field_flag(client_state(window->client), "paused");
    GtkWidget *face = face_for(window);

    if (field_has_changed(&window->last_snapshot, last_snapshot))
        gtk_widget_hide(window->complaint);
    gtk_widget_set_visible(window->controls, face == window->main);
    gtk_widget_set_visible(window->pause, !is_paused);
    gtk_widget_set_visible(window->resume, mood_has_paused_job(window->client));
    if (face != gtk_stack_get_visible_child(GTK_STACK(window->faces))) {
        gtk_stack_set_visible_child(GTK_STACK(window->faces), face);
        ui_focus_first(face);
    }
}

static void on_row_selected(const struct window *window, GtkWidget *row)
{
    if (row)
        gtk_stack_set_visible_child_name(GTK_STACK(window->pages), gtk_widget_get_name(row));
}

/* The sidebar is one stop for Tab, which would otherwise turn every page on its way through. */
static gboolean on_sidebar_focus(GtkListBox *sidebar, GtkDirectionType direction)
{
    bool is_leaving = gtk_container_get_focus_child(GTK_CONTAINER(sidebar)) != NULL;

    if (is_leaving && (direction == GTK_DIR_UP || direction == GTK_DIR_DOWN))
        return FALSE;
    g_signal_stop_emission_by_name(sidebar, "focus");
    if (!is_leaving)
        gtk_widget_grab_focus(GTK_WIDGET(gtk_list_box_get_selected_row(sidebar)));
    return !is_leaving;
}

/* The first has Ctrl+1, and so on. */
static void add_page(const struct window *window, const char *name, const char *icon,
                     const char *title, GtkWidget *page)
{
    GtkApplication *application = gtk_window_get_application(GTK_WINDOW(window->widget));
    GtkWidget *row = g_object_new(GTK_TYPE_LIST_BOX_ROW, "name", name, "visible", TRUE, NULL);

    gtk_container_add(GTK_CONTAINER(row),
                      ui_row(UI_GAP, ui_icon(icon, 16), ui_shown(gtk_label_new(title)), NULL));
    gtk_container_add(GTK_CONTAINER(window->sidebar), ui_called(row, title));
    gtk_stack_add_named(GTK_STACK(window->pages), ui_page(page), name);

    g_autofree char *action = g_strconcat("app.show::", name, NULL);
    g_autofree char *key =
        g_strdup_printf("<Control>%d", gtk_list_box_row_get_index(GTK_LIST_BOX_ROW(row)) + 1);

    gtk_application_set_accels_for_action(application, action, (const char *[]){key, NULL});
}

static void add_pages(const struct window *window)
{
    struct client *client = window->client;

    add_page(window, "overview", "security-high-symbolic", _("Overview"),
             overview_panel_new(client));
    add_page(
        window, "folders", "folder-symbolic", _("Folders"),
        ui_titled(_("Folders to back up"),
                  _("Everything in them is saved each day. Kith keeps some older backups too."),
                  folders_panel_new(client)));
    add_page(window, "restore", "document-open-recent-symbolic", _("Restore"),
             ui_titled(_("Get files back"),
                       _("Double-click a folder to open it, and select what you want. Your present "
                         "files are not touched."),
                       restore_panel_new(client)));
    add_page(
        window, "partners", "system-users-symbolic", _("Partners"),
        ui_titled(_("Partners"),
                  _("The friends and disks that keep your backup, and whose backups you keep."),
                  ui_column(UI_GAP, partners_panel_new(client), contact_panel_new(client), NULL)));
    add_page(window, "invite", "contact-new-symbolic", _("Invite a friend"),
             ui_titled(_("Invite a friend"),
                       _("Your friend needs Kith too, and chooses how much space to give back."),
                       invite_panel_new(client)));
    add_page(
        window, "kit", "dialog-password-symbolic", _("Recovery kit"),
        ui_titled(_("Recovery kit"),
                  _("If this computer is lost, this one page is the only way to get your files "
                    "back. Keep a new one whenever your partners change."),
                  kit_panel_new(client, NULL, NULL)));
}

static void select_page(const struct window *window, const char *page)
{
    GtkListBox *sidebar = GTK_LIST_BOX(window->sidebar);
    GtkListBoxRow *row = NULL;

    for (int i = 0; (row = gtk_list_box_get_row_at_index(sidebar, i)); i++) {
        if (g_strcmp0(gtk_widget_get_name(GTK_WIDGET(row)), page) != 0)
            continue;
        gtk_list_box_select_row(sidebar, row);
        if (face_for(window) == window->main)
            gtk_widget_grab_focus(GTK_WIDGET(row));
    }
}

/* Hidden until it has something to say, and again once the user closes it. */
static GtkWidget *new_banner(void)
{
    GtkWidget *label = ui_text("", NULL);
    GtkWidget *banner = g_object_new(GTK_TYPE_INFO_BAR, "message-type", GTK_MESSAGE_WARNING,
                                     "show-close-button", TRUE, NULL);

    gtk_container_add(GTK_CONTAINER(gtk_info_bar_get_content_area(GTK_INFO_BAR(banner))), label);
    g_signal_connect(banner, "response", G_CALLBACK(gtk_widget_hide), NULL);
    return ui_owning(banner, label, NULL);
}

static void set_banner(GtkWidget *banner, const char *text)
{
    ui_set_text(ui_owned(banner), text);
    gtk_widget_set_visible(banner, text != NULL);
}

static GtkWidget *build_main(struct window *window)
{
    window->sidebar = ui_shown(ui_styled(gtk_list_box_new(), "kith-sidebar"));
    window->pages = ui_shown(gtk_stack_new());
    window->complaint = new_banner();
    window->warnings = new_banner();
    gtk_list_box_set_selection_mode(GTK_LIST_BOX(window->sidebar), GTK_SELECTION_BROWSE);
    g_signal_connect_swapped(window->sidebar, "row-selected", G_CALLBACK(on_row_selected), window);
    g_signal_connect(window->sidebar, "focus", G_CALLBACK(on_sidebar_focus), NULL);
    add_pages(window);
    return ui_row(0, window->sidebar, ui_shown(gtk_separator_new(GTK_ORIENTATION_VERTICAL)),
                  ui_column(0, window->warnings, window->complaint, window->pages, NULL), NULL);
}

static GtkWidget *build_title_bar(struct window *window)
{
    GtkWidget *bar =
        g_object_new(GTK_TYPE_HEADER_BAR, "title", "Kith", "show-close-button", TRUE, NULL);

    window->pause = ui_action_button(_("Paus_e"), "app.pause");
    window->resume = ui_action_button(_("Resum_e"), "app.resume");
    window->controls = ui_row(UI_GAP_SMALL, ui_action_button(_("_Back up now"), "app.backup"),
                              window->pause, window->resume, NULL);
    gtk_header_bar_pack_start(GTK_HEADER_BAR(bar), window->controls);
    return ui_shown(bar);
}

/* Whoever looks wants to know who is online now. */
static void on_pages_shown(const struct window *window)
{
    client_call(window->client, "ping", NULL, NULL, NULL);
}

static void on_reached_pairing(void *data)
{
    const struct window *window = data;

    accept_dialog_resume(window->accept_dialog);
}

static void on_assistant_finished(void *data, const char *page, const json_t *warnings)
{
    const struct window *window = data;
    g_autofree char *text = words_lines(warnings);

    set_banner(window->warnings, text);
    refresh(data);
    select_page(data, page);
}

GtkWidget *window_new(GtkApplication *application, struct client *client)
{
    struct window *window = g_new0(struct window, 1);
    struct assistant_events events = {on_reached_pairing, on_assistant_finished};

    window->client = client;
    window->widget =
        g_object_new(GTK_TYPE_APPLICATION_WINDOW, "application", application, "title", "Kith",
                     "default-width", WIDTH_PIXELS, "default-height", HEIGHT_PIXELS, NULL);
    window->absent = absent_panel_new(client);
    window->assistant = assistant_new(client, events, window);
    window->main = build_main(window);
    window->faces = ui_shown(gtk_stack_new());
    window->accept_dialog = accept_dialog_new(client, GTK_WINDOW(window->widget));
    gtk_container_add(GTK_CONTAINER(window->faces), window->absent);
    gtk_container_add(GTK_CONTAINER(window->faces), window->assistant);
    gtk_container_add(GTK_CONTAINER(window->faces), window->main);
    gtk_container_add(GTK_CONTAINER(window->widget), window->faces);
    gtk_window_set_titlebar(GTK_WINDOW(window->widget), build_title_bar(window));
    g_signal_connect(window->widget, "delete-event", G_CALLBACK(gtk_widget_hide_on_delete), NULL);
    g_signal_connect_swapped(window->main, "map", G_CALLBACK(on_pages_shown), window);
    client_watch(client, refresh, window);
    refresh(window);
    select_page(window, "overview");
    return ui_owning(window->widget, window, window_free);
}

void window_show(GtkWidget *window, const char *page)
{
    select_page(ui_owned(window), page);
    gtk_window_present(GTK_WINDOW(window));
}

void window_ask_to_accept(GtkWidget *window, const char *code)
{
    const struct window *parts = ui_owned(window);

    window_show(window, "partners");
    accept_dialog_open(parts->accept_dialog, code);
}

void window_expect_daemon(GtkWidget *window)
{
    const struct window *parts = ui_owned(window);

    absent_panel_expect(parts->absent);
}

void window_expect_no_daemon(GtkWidget *window)
{
    const struct window *parts = ui_owned(window);

    absent_panel_give_up(parts->absent);
}

void window_complain(GtkWidget *window, const char *text)
{
    const struct window *parts = ui_owned(window);

    set_banner(parts->complaint, text);
}

bool window_is_in_assistant(GtkWidget *window)
{
    const struct window *parts = ui_owned(window);

    return face_for(parts) == parts->assistant;
}
