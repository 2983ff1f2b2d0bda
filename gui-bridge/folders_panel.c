/* What is backed up, and when: one job's folders and time. A change is saved at once. */
#include "gui-bridge/chooser.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

#define NEW_JOB_AT "19:00" /* When friends' computers are likely to be on too. */

enum {
    HOURS = 24,
    LIST_PIXELS = 170
};

struct folders {
    struct client *client;
    GtkWidget *list, *add, *add_home, *time, *others, *outcome;
    json_t *job;
    char *name; /* Of the job, or NULL. The state lags behind our own changes. */
    GPtrArray *paths;
    bool is_saving, has_unsaved;
};

static void folders_free(void *data)
{
    struct folders *folders = data;

    json_decref(folders->job);
    g_free(folders->name);
    g_ptr_array_unref(folders->paths);
    g_free(folders);
}

static void show_paths(struct folders *folders);
static void show_job(struct folders *folders);
static void save(struct folders *folders);

static void on_saved(void *data, const struct reply *reply)
{
    struct folders *folders = data;

    folders->is_saving = false;
    if (outcome_failed(folders->outcome, reply, _("That change could not be made.")))
        show_job(folders);
    else if (folders->has_unsaved)
        save(folders);
}

/* A job forgets snapshots by its name, so it must not inherit one. Asking which names are taken
 * would need the partners to be online. */
static char *new_job_name(void)
{
    return g_strdup_printf("daily-%08x", g_random_int());
}

/* One request at a time, since they could otherwise overtake each other. */
static void save(struct folders *folders)
{
    folders->has_unsaved = folders->is_saving;
    if (folders->is_saving || (!folders->name && !folders->paths->len))
        return;
    folders->is_saving = true;
    if (!folders->paths->len) {
        g_autofree char *job = g_steal_pointer(&folders->name);

        client_call(folders->client, "remove_job", json_pack("{ss}", "job", job), on_saved,
                    folders);
        return;
    }
    if (!folders->name)
        folders->name = new_job_name();

    const char *at = gtk_combo_box_get_active_id(GTK_COMBO_BOX(folders->time));
    json_t *paths = json_array();

    for (guint i = 0; i < folders->paths->len; i++)
        json_array_append_new(paths, field_of_path(folders->paths->pdata[i]));
    client_call(folders->client, "set_job",
                json_pack("{ss ss so}", "job", folders->name, "at", at, "paths", paths), on_saved,
                folders);
}

static void remove_path(struct folders *folders, guint index)
{
    g_ptr_array_remove_index(folders->paths, index);
    show_paths(folders);
    gtk_widget_grab_focus(folders->add);
    save(folders);
}

static void remove_last_path(void *data)
{
    struct folders *folders = data;

    if (folders->paths->len == 1) /* A terminal may have changed the job meanwhile. */
        remove_path(folders, 0);
}

static void on_remove(struct folders *folders, GtkWidget *button)
{
    const char *cost =
        _("This is the last folder. Removing it ends this daily backup, and drops its settings: "
          "what it leaves out, and how long it keeps old backups. The backups made so far stay.\n\n"
          "To keep the settings, add another folder first.");

    if (folders->paths->len > 1)
        remove_path(folders, GPOINTER_TO_UINT(ui_owned(button)));
    else
        ui_confirm(folders->list, _("Stop backing up?"), _("_Stop backing up"), ui_text(cost, NULL),
                   remove_last_path, folders);
}

static void show_paths(struct folders *folders)
{
    ui_empty(folders->list);
    for (guint i = 0; i < folders->paths->len; i++) {
        g_autofree char *name = words_path(folders->paths->pdata[i]);
        g_autofree char *spoken = g_strdup_printf(_("Remove %s"), name);
        GtkWidget *remove = ui_button(_("Remove"), G_CALLBACK(on_remove), folders);
        GtkWidget *row = ui_row(UI_GAP, ui_icon("folder", 24), ui_wide(ui_line(name, NULL)),
                                ui_called(remove, spoken), NULL);

        ui_owning(remove, GUINT_TO_POINTER(i), NULL);
        gtk_container_add(GTK_CONTAINER(folders->list), ui_styled(row, "kith-item"));
    }
    gtk_widget_set_visible(folders->add_home, !folders->paths->len);
}

static void on_chosen(void *data, const char *path)
{
    struct folders *folders = data;

    if (g_ptr_array_find_with_equal_func(folders->paths, path, g_str_equal, NULL))
        return;
    g_ptr_array_add(folders->paths, g_strdup(path));
    show_paths(folders);
    save(folders);
}

static void on_add(struct folders *folders)
{
    chooser_folder(folders->list, _("Choose a folder to back up"), on_chosen, folders);
}

static void on_add_home(struct folders *folders)
{
    on_chosen(folders, g_get_home_dir());
}

static void on_time(struct folders *folders)
{
    if (folders->paths->len)
        save(folders);
}

static void show_job(struct folders *folders)
{
    const json_t *paths = json_object_get(folders->job, "exact_paths");
    const char *at = folders->job ? field_text(folders->job, "at") : NEW_JOB_AT;

    g_free(folders->name);
    folders->name = folders->job ? g_strdup(field_text(folders->job, "name")) : NULL;
    folders->has_unsaved = false;
    g_ptr_array_set_size(folders->paths, 0); /* So that showing the time saves nothing. */
    if (!gtk_combo_box_set_active_id(GTK_COMBO_BOX(folders->time), at)) {
        gtk_combo_box_text_prepend(GTK_COMBO_BOX_TEXT(folders->time), at, at);
        gtk_combo_box_set_active(GTK_COMBO_BOX(folders->time), 0);
    }
    for (size_t i = 0; i < json_array_size(paths); i++)
        g_ptr_array_add(folders->paths, field_path(json_array_get(paths, i)));
    show_paths(folders);
}

/* A job with lists or a command has sources that cannot be shown, so it is left to the terminal. */
static json_t *first_plain_job(const json_t *jobs)
{
    for (size_t i = 0; i < json_array_size(jobs); i++)
        if (!field_flag(json_array_get(jobs, i), "has_lists") &&
            json_array_size(json_object_get(json_array_get(jobs, i), "paths")))
            return json_array_get(jobs, i);
    return NULL;
}

static void refresh(void *data)
{
    struct folders *folders = data;
    const json_t *jobs = json_object_get(client_status(folders->client), "jobs");
    json_t *job = first_plain_job(jobs);

    gtk_widget_set_visible(folders->others, json_array_size(jobs) > (job != NULL));
    if (!folders->is_saving && field_has_changed(&folders->job, job))
        show_job(folders);
}

static GtkWidget *new_time_choice(void)
{
    GtkWidget *choice = gtk_combo_box_text_new();

    for (int hour = 0; hour < HOURS; hour++) {
        g_autofree char *at = g_strdup_printf("%02d:00", hour);

        gtk_combo_box_text_append(GTK_COMBO_BOX_TEXT(choice), at, at);
    }
    return choice;
}

GtkWidget *folders_panel_new(struct client *client)
{
    struct folders *folders = g_new0(struct folders, 1);
    GtkWidget *nothing = ui_text(_("No folders are chosen."), "kith-quiet");

    folders->client = client;
    folders->paths = g_ptr_array_new_with_free_func(g_free);
    folders->list = g_object_new(GTK_TYPE_LIST_BOX, "selection-mode", GTK_SELECTION_NONE, NULL);
    folders->add = ui_button(_("_Add a folder…"), G_CALLBACK(on_add), folders);
    folders->add_home = ui_button(_("Add my whole _home folder"), G_CALLBACK(on_add_home), folders);
    folders->time = new_time_choice();
    folders->others = ui_text(_("Other backups, set up in a terminal, run as well."), "kith-quiet");
    folders->outcome = outcome_new();
    gtk_widget_set_halign(nothing, GTK_ALIGN_CENTER);
    gtk_list_box_set_placeholder(GTK_LIST_BOX(folders->list), nothing);
    show_job(folders);
    g_signal_connect_swapped(folders->time, "changed", G_CALLBACK(on_time), folders);
    client_watch(client, refresh, folders);

    GtkWidget *panel =
        ui_column(UI_GAP, ui_scroller(folders->list, LIST_PIXELS),
                  ui_row(UI_GAP_SMALL, folders->add, folders->add_home, NULL), folders->outcome,
                  ui_field(_("Back up every _day at"), folders->time),
                  ui_text(_("If the computer is off then, Kith catches up when it is next on."),
                          "kith-quiet"),
                  folders->others, NULL);

    return ui_owning(panel, folders, folders_free);
}
