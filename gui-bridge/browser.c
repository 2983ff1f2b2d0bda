/* A tree view that is filled a page of entries at a time. */
#include "gui-bridge/browser.h"

#include "gui-bridge/outcome.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    PAGE_ENTRIES = 1000,
    LIST_PIXELS = 150
};

enum column {
    COLUMN_ICON,
    COLUMN_NAME,
    COLUMN_SIZE,
    COLUMN_CHANGED,
    COLUMN_PATH,
    COLUMN_IS_FOLDER,
    COLUMN_ORDER,
    COLUMN_COUNT
};

struct browser {
    struct client *client;
    void (*changed)(void *data);
    void *data;
    GtkWidget *widget, *up, *place, *view, *more, *outcome;
    GtkListStore *entries;
    char *snapshot;
    char *top; /* The deepest folder that has all of the snapshot's sources in it. */
    char *folder;
    char *last_path;  /* Of the entries so far. NULL before the first. */
    bool is_guessing; /* The user did not ask for this folder, and it may not be there. */
};

static void browser_free(void *data)
{
    struct browser *browser = data;

    g_object_unref(browser->entries);
    g_free(browser->snapshot);
    g_free(browser->top);
    g_free(browser->folder);
    g_free(browser->last_path);
    g_free(browser);
}

static void replace(char **text, char *by)
{
    g_free(*text);
    *text = by;
}

static GtkTreeSelection *selection_of(const struct browser *browser)
{
    return gtk_tree_view_get_selection(GTK_TREE_VIEW(browser->view));
}

static GIcon *icon_of(const char *name, bool is_folder)
{
    g_autofree char *type =
        is_folder ? g_strdup("inode/directory") : g_content_type_guess(name, NULL, 0, NULL);
    GIcon *icon = g_content_type_get_icon(type);

    if (!is_folder && G_IS_THEMED_ICON(icon))
        g_themed_icon_append_name(G_THEMED_ICON(icon), "text-x-generic");
    return icon;
}

static void add_entry(struct browser *browser, const json_t *entry)
{
    bool is_folder = field_is(entry, "type", "dir");
    g_autofree char *name = words_name(field_text(entry, "name"));
    g_autofree char *size = words_size(field_number(entry, "size"));
    g_autofree char *changed = words_moment(field_time(entry, "mtime"));
    g_autofree char *key = g_utf8_collate_key_for_filename(name, -1);
    g_autofree char *order =
        g_strconcat(*name == '.' ? "b" : "a", is_folder ? "a" : "b", key, NULL);
    g_autoptr(GIcon) icon = icon_of(name, is_folder);

    replace(&browser->last_path, field_entry_path(entry));
    gtk_list_store_insert_with_values(browser->entries, NULL, -1, COLUMN_ICON, icon, COLUMN_NAME,
                                      name, COLUMN_SIZE, is_folder ? "" : size, COLUMN_CHANGED,
                                      changed, COLUMN_PATH, browser->last_path, COLUMN_IS_FOLDER,
                                      is_folder, COLUMN_ORDER, order, -1);
}

static void enter(struct browser *browser, char *folder, bool is_guess);

/* A source may be a lone file, and an older snapshot may lack the folder. */
static bool guess_again(struct browser *browser, const struct reply *reply)
{
    if (!browser->is_guessing || !reply->error || g_str_equal(browser->folder, "/") ||
        g_str_equal(reply->error, "later") || g_str_equal(reply->error, "lost"))
        return false;
    enter(browser, g_path_get_dirname(browser->folder), true);
    return true;
}

static void on_entries(void *data, const struct reply *reply)
{
    struct browser *browser = data;

    if (guess_again(browser, reply))
        return;
    browser->is_guessing = false;
    for (size_t i = 0; i < json_array_size(reply->result); i++)
        add_entry(browser, json_array_get(reply->result, i));
    outcome_failed(browser->outcome, reply, _("This folder cannot be shown."));
    gtk_button_set_label(GTK_BUTTON(browser->more),
                         reply->error ? _("_Try again") : _("Show _more"));
    gtk_widget_set_visible(browser->more,
                           reply->error || json_array_size(reply->result) == PAGE_ENTRIES);
    browser->changed(browser->data);
}

static void fetch(struct browser *browser)
{
    json_t *params = json_pack("{ss so so* si}", "snapshot", browser->snapshot, "path",
                               field_of_path(browser->folder), "after",
                               browser->last_path ? field_of_path(browser->last_path) : NULL,
                               "limit", PAGE_ENTRIES);

    client_abandon(browser->client, on_entries, browser);
    gtk_widget_hide(browser->more);
    outcome_busy(browser->outcome, _("Opening…"));
    client_call(browser->client, "list", params, on_entries, browser);
}

/* Takes over `folder`. */
static void enter(struct browser *browser, char *folder, bool is_guess)
{
    g_autofree char *place = words_path(folder);

    if (strlen(folder) < strlen(browser->top))
        replace(&browser->top, g_strdup(folder));
    replace(&browser->folder, folder);
    replace(&browser->last_path, NULL);
    browser->is_guessing = is_guess;
    gtk_list_store_clear(browser->entries);
    ui_set_text(browser->place, place);
    gtk_widget_set_sensitive(browser->up, strlen(folder) > strlen(browser->top));
    browser->changed(browser->data);
    fetch(browser);
}

static void on_more(struct browser *browser)
{
    gtk_widget_grab_focus(browser->view);
    fetch(browser);
}

static void on_up(struct browser *browser)
{
    gtk_widget_grab_focus(browser->view);
    enter(browser, g_path_get_dirname(browser->folder), false);
}

static void on_activated(struct browser *browser, GtkTreePath *row)
{
    GtkTreeModel *model = GTK_TREE_MODEL(browser->entries);
    gboolean is_folder = FALSE;
    g_autofree char *path = NULL;
    GtkTreeIter at;

    if (gtk_tree_model_get_iter(model, &at, row))
        gtk_tree_model_get(model, &at, COLUMN_PATH, &path, COLUMN_IS_FOLDER, &is_folder, -1);
    if (is_folder)
        enter(browser, g_steal_pointer(&path), false);
}

static gboolean on_key(struct browser *browser, const GdkEventKey *key)
{
    bool goes_up = key->keyval == GDK_KEY_BackSpace && gtk_widget_is_sensitive(browser->up);

    if (goes_up)
        on_up(browser);
    return goes_up;
}

static int by_order(GtkTreeModel *model, GtkTreeIter *a, GtkTreeIter *b, G_GNUC_UNUSED void *data)
{
    g_autofree char *left = NULL;
    g_autofree char *right = NULL;

    gtk_tree_model_get(model, a, COLUMN_ORDER, &left, -1);
    gtk_tree_model_get(model, b, COLUMN_ORDER, &right, -1);
    return g_strcmp0(left, right);
}

static void add_columns(GtkTreeView *view)
{
    GtkCellRenderer *icon = g_object_new(GTK_TYPE_CELL_RENDERER_PIXBUF, "xpad", 4, "ypad", 4, NULL);
    GtkCellRenderer *name =
        g_object_new(GTK_TYPE_CELL_RENDERER_TEXT, "ellipsize", PANGO_ELLIPSIZE_MIDDLE, NULL);
    GtkCellRenderer *size =
        g_object_new(GTK_TYPE_CELL_RENDERER_TEXT, "xalign", 1.0, "xpad", UI_GAP_SMALL, NULL);
    GtkCellRenderer *changed =
        g_object_new(GTK_TYPE_CELL_RENDERER_TEXT, "xpad", UI_GAP_SMALL, NULL);
    GtkTreeViewColumn *first =
        g_object_new(GTK_TYPE_TREE_VIEW_COLUMN, "title", _("Name"), "expand", TRUE, NULL);

    gtk_tree_view_column_pack_start(first, icon, FALSE);
    gtk_tree_view_column_pack_start(first, name, TRUE);
    gtk_tree_view_column_add_attribute(first, icon, "gicon", COLUMN_ICON);
    gtk_tree_view_column_add_attribute(first, name, "text", COLUMN_NAME);
    gtk_tree_view_append_column(view, first);
    gtk_tree_view_insert_column_with_attributes(view, -1, _("Size"), size, "text", COLUMN_SIZE,
                                                NULL);
    gtk_tree_view_insert_column_with_attributes(view, -1, _("Changed"), changed, "text",
                                                COLUMN_CHANGED, NULL);
}

static void build_view(struct browser *browser)
{
    browser->entries =
        gtk_list_store_new(COLUMN_COUNT, G_TYPE_ICON, G_TYPE_STRING, G_TYPE_STRING, G_TYPE_STRING,
                           G_TYPE_STRING, G_TYPE_BOOLEAN, G_TYPE_STRING);
    gtk_tree_sortable_set_sort_func(GTK_TREE_SORTABLE(browser->entries), COLUMN_ORDER, by_order,
                                    NULL, NULL);
    gtk_tree_sortable_set_sort_column_id(GTK_TREE_SORTABLE(browser->entries), COLUMN_ORDER,
                                         GTK_SORT_ASCENDING);
    browser->view = gtk_tree_view_new_with_model(GTK_TREE_MODEL(browser->entries));
    add_columns(GTK_TREE_VIEW(browser->view));
    gtk_tree_view_set_search_column(GTK_TREE_VIEW(browser->view), COLUMN_NAME);
    gtk_tree_selection_set_mode(selection_of(browser), GTK_SELECTION_MULTIPLE);
    gtk_widget_set_vexpand(ui_called(browser->view, _("Files")), TRUE);
    g_signal_connect_swapped(browser->view, "row-activated", G_CALLBACK(on_activated), browser);
    g_signal_connect_swapped(browser->view, "key-press-event", G_CALLBACK(on_key), browser);
    g_signal_connect_swapped(selection_of(browser), "changed", G_CALLBACK(browser->changed),
                             browser->data);
}

struct browser *browser_new(struct client *client, void (*changed)(void *data), void *data)
{
    struct browser *browser = g_new0(struct browser, 1);

    *browser = (struct browser){.client = client, .changed = changed, .data = data};
    build_view(browser);
    browser->up = ui_button(_("_Up"), G_CALLBACK(on_up), browser);
    browser->place = ui_wide(ui_line("", "kith-heading"));
    browser->more = ui_button("", G_CALLBACK(on_more), browser);
    browser->outcome = outcome_new();
    browser->widget =
        ui_column(UI_GAP_SMALL, ui_row(UI_GAP, browser->up, browser->place, NULL),
                  ui_scroller(browser->view, LIST_PIXELS), browser->outcome, browser->more, NULL);
    g_object_set(browser->up, "image", ui_icon("go-up-symbolic", 16), "always-show-image", TRUE,
                 "sensitive", FALSE, NULL);
    gtk_widget_hide(browser->more);
    ui_owning(browser->widget, browser, browser_free);
    return browser;
}

GtkWidget *browser_widget(const struct browser *browser)
{
    return browser->widget;
}

static bool is_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);

    return length == 1 ||
           (g_str_has_prefix(path, folder) && (!path[length] || path[length] == '/'));
}

void browser_open(struct browser *browser, const json_t *snapshot)
{
    const json_t *sources = json_object_get(snapshot, "paths");
    const char *first = json_string_value(json_array_get(sources, 0));

    replace(&browser->snapshot, g_strdup(field_text(snapshot, "id")));
    replace(&browser->top, g_strdup(first ? first : "/"));
    for (size_t i = 1; i < json_array_size(sources); i++)
        while (!is_within(json_string_value(json_array_get(sources, i)), browser->top))
            replace(&browser->top, g_path_get_dirname(browser->top));

    bool stays = browser->folder && is_within(browser->folder, browser->top);

    enter(browser, g_strdup(stays ? browser->folder : browser->top), true);
}

const char *browser_folder(const struct browser *browser)
{
    return browser->last_path ? browser->folder : NULL;
}

const char *browser_place(const struct browser *browser)
{
    const char *slash = browser->top ? strrchr(browser->top, '/') : NULL;

    return slash ? browser->folder + (slash - browser->top) + 1 : NULL;
}

guint browser_count_chosen(const struct browser *browser)
{
    return (guint)gtk_tree_selection_count_selected_rows(selection_of(browser));
}

static void add_chosen(GtkTreeModel *model, G_GNUC_UNUSED GtkTreePath *row, GtkTreeIter *at,
                       void *paths)
{
    g_autofree char *path = NULL;

    gtk_tree_model_get(model, at, COLUMN_PATH, &path, -1);
    json_array_append_new(paths, field_of_path(path));
}

json_t *browser_chosen(const struct browser *browser)
{
    json_t *paths = json_array();

    gtk_tree_selection_selected_foreach(selection_of(browser), add_chosen, paths);
    return paths;
}
