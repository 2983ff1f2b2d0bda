/* Getting files back. They go into a folder of their own, so nothing is ever overwritten. */
#include "gui-bridge/browser.h"
#include "gui-bridge/chooser.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    PROBLEMS_SHOWN = 5,
    FOLDERS_SHOWN = 3,
};

struct restore {
    struct client *client;
    struct browser *browser;
    GtkWidget *panel, *listing, *controls, *dates, *others, *where, *start;
    GtkWidget *working, *bar, *stop, *outcome, *open, *listing_warnings, *warnings;
    json_t *basis; /* The parts of the status that change with the list of snapshots. */
    json_t *snapshots;
    char *base;   /* The folder in which targets are made. */
    char *target; /* Of the last restore. */
    bool is_running;
};

static void restore_free(void *data)
{
    struct restore *restore = data;

    json_decref(restore->basis);
    json_decref(restore->snapshots);
    g_free(restore->base);
    g_free(restore->target);
    g_free(restore);
}

/* The choice lists the newest first. */
static const json_t *chosen_snapshot(const struct restore *restore)
{
    int index = gtk_combo_box_get_active(GTK_COMBO_BOX(restore->dates));

    if (index < 0)
        return NULL;
    return json_array_get(restore->snapshots,
                          json_array_size(restore->snapshots) - 1 - (size_t)index);
}

/* Always a new one: a restore that was cut short may have left short files, which the next would
 * take for done. Private, since the folders that guarded the files are not restored with them.
 * NULL after saying why not. */
static char *make_folder(const struct restore *restore)
{
    g_autoptr(GDateTime) time =
        g_date_time_new_from_unix_local(field_time(chosen_snapshot(restore), "time"));
    g_autofree char *name = g_date_time_format(time, _("Restored from %Y-%m-%d %H.%M.%S"));
    g_autofree char *first = g_build_filename(restore->base, name, NULL);
    g_autoptr(GString) path = g_string_new(first);

    for (guint number = 2; mkdir(path->str, 0700) != 0; number++) {
        if (errno != EEXIST) {
            g_autofree char *text =
                g_strdup_printf(_("No folder can be made there: %s."), g_strerror(errno));

            outcome_bad(restore->outcome, text);
            return NULL;
        }
        g_string_printf(path, "%s (%u)", first, number);
    }
    return g_strdup(path->str);
}

static void refresh_controls(void *data)
{
    const struct restore *restore = data;
    guint count = browser_count_chosen(restore->browser);
    g_autofree char *place = words_path(restore->base);
    g_autofree char *where = g_strdup_printf(_("Into a new folder in: %s"), place);
    g_autofree char *label =
        g_strdup_printf(ngettext("_Restore %u item", "_Restore %u items", count), count);

    ui_set_text(restore->where, where);
    gtk_button_set_label(GTK_BUTTON(restore->start), count ? label : _("_Restore all of this"));
    gtk_widget_set_sensitive(restore->start,
                             browser_folder(restore->browser) && !restore->is_running);
    gtk_widget_set_visible(restore->working, restore->is_running);
}

static void report_problems(const struct restore *restore, const json_t *problems)
{
    g_autoptr(GString) text = g_string_new(_("Some files could not be restored:"));

    for (size_t i = 0; i < MIN(json_array_size(problems), PROBLEMS_SHOWN); i++) {
        g_autofree char *path = words_path(field_text(json_array_get(problems, i), "path"));
        g_autofree char *why = words_name(field_text(json_array_get(problems, i), "error"));

        g_string_append_printf(text, "\n%s: %s", path, why);
    }
    if (json_array_size(problems) > PROBLEMS_SHOWN)
        g_string_append_printf(text, "\n%s", _("…and more."));
    outcome_bad(restore->outcome, text->str);
}

static void report_success(const struct restore *restore, const json_t *summary)
{
    gulong files = (gulong)field_number(summary, "files");
    gulong skipped = (gulong)field_number(summary, "files_skipped");
    g_autofree char *place = words_path(restore->target);
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, ngettext("Restored %lu file.", "Restored %lu files.", files), files);
    if (skipped) {
        g_string_append_c(text, ' ');
        g_string_append_printf(text,
                               ngettext("%lu was there already, and was left as it is.",
                                        "%lu were there already, and were left as they are.",
                                        skipped),
                               skipped);
    }
    g_string_append_c(text, '\n');
    g_string_append_printf(text, _("Look in: %s"), place);
    outcome_good(restore->outcome, text->str);
}

static void on_restored(void *data, const struct reply *reply)
{
    struct restore *restore = data;
    bool had_focus = gtk_widget_is_focus(restore->stop);

    restore->is_running = false;
    if (!g_strcmp0(reply->error, "cancelled"))
        outcome_bad(restore->outcome, _("Stopped. Files may be missing or cut short."));
    else if (reply->error)
        outcome_failed(restore->outcome, reply, _("The restore did not finish."));
    else if (json_array_size(reply->problems))
        report_problems(restore, reply->problems);
    else
        report_success(restore, reply->result);
    outcome_warn(restore->warnings, reply);
    gtk_widget_set_visible(restore->open, !reply->error);
    refresh_controls(restore);
    if (had_focus)
        gtk_widget_grab_focus(reply->error ? restore->start : restore->open);
}

static void on_start(struct restore *restore)
{
    bool is_whole = !browser_count_chosen(restore->browser);
    const char *place = browser_place(restore->browser);
    g_autofree char *folder = make_folder(restore);

    gtk_widget_hide(restore->open);
    outcome_clear(restore->warnings);
    if (!folder)
        return;
    g_free(restore->target);
    /* Never the private folder itself, since a target may be given the mode of what is restored. */
    restore->target = g_build_filename(folder, place && *place ? place : _("Files"), NULL);
    restore->is_running = true;
    gtk_progress_bar_set_fraction(GTK_PROGRESS_BAR(restore->bar), 0);
    outcome_busy(restore->outcome, _("Getting ready…"));
    refresh_controls(restore);
    gtk_widget_grab_focus(restore->stop);
    client_call(restore->client, "restore",
                json_pack("{ss so so so*}", "snapshot", field_text(chosen_snapshot(restore), "id"),
                          "folder", field_of_path(browser_folder(restore->browser)), "target",
                          field_of_path(restore->target), "paths",
                          is_whole ? NULL : browser_chosen(restore->browser)),
                on_restored, restore);
}

static void on_stop(struct restore *restore)
{
    client_abandon(restore->client, on_restored, restore);
    on_restored(restore, &(struct reply){.error = "cancelled"});
}

static void on_open(const struct restore *restore)
{
    g_autofree char *uri = g_filename_to_uri(restore->target, NULL, NULL);
    g_autoptr(GError) error = NULL;

    if (!gtk_show_uri_on_window(ui_window_of(restore->panel), uri, GDK_CURRENT_TIME, &error))
        outcome_bad(restore->outcome, error->message);
}

static void on_base_chosen(void *data, const char *path)
{
    struct restore *restore = data;

    g_free(restore->base);
    restore->base = g_strdup(path);
    refresh_controls(restore);
}

static void on_change_base(struct restore *restore)
{
    chooser_folder(restore->panel, _("Choose where restored files go"), on_base_chosen, restore);
}

static void on_date(const struct restore *restore)
{
    if (chosen_snapshot(restore))
        browser_open(restore->browser, chosen_snapshot(restore));
}

static bool have_same_folders(const json_t *snapshots)
{
    for (size_t i = 1; i < json_array_size(snapshots); i++)
        if (!json_equal(json_object_get(json_array_get(snapshots, i), "paths"),
                        json_object_get(json_array_get(snapshots, 0), "paths")))
            return false;
    return true;
}

static void append_folders(GString *text, const json_t *paths)
{
    for (size_t i = 0; i < MIN(json_array_size(paths), FOLDERS_SHOWN); i++) {
        g_autofree char *last = g_path_get_basename(json_string_value(json_array_get(paths, i)));
        g_autofree char *name = words_name(last);

        g_string_append_printf(text, "%s %s", i ? "," : ":", name);
    }
    if (json_array_size(paths) > FOLDERS_SHOWN)
        g_string_append(text, ", …");
}

static void add_date(GtkComboBoxText *dates, const json_t *snapshot, bool with_folders)
{
    g_autofree char *when = words_moment(field_time(snapshot, "time"));
    g_autofree char *size = words_size(field_number(snapshot, "bytes"));
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text,
                    field_is(snapshot, "state", "complete") ? _("%s (%s)")
                                                            : _("%s (%s, some files missing)"),
                    when, size);
    if (with_folders)
        append_folders(text, json_object_get(snapshot, "paths"));
    gtk_combo_box_text_prepend(dates, field_text(snapshot, "id"), text->str);
}

static void on_snapshots(void *data, const struct reply *reply)
{
    struct restore *restore = data;
    GtkComboBox *dates = GTK_COMBO_BOX(restore->dates);
    /* Whoever has gone back in time stays there. */
    g_autofree char *kept =
        gtk_combo_box_get_active(dates) > 0 ? g_strdup(gtk_combo_box_get_active_id(dates)) : NULL;

    outcome_warn(restore->listing_warnings, reply);
    if (outcome_failed(restore->listing, reply, _("Your backups cannot be listed."))) {
        field_has_changed(&restore->basis, NULL); /* So that the next change of state asks again. */
        return;
    }
    gtk_widget_set_visible(restore->controls, json_array_size(reply->result) > 0);
    if (!json_array_size(reply->result))
        outcome_bad(restore->listing, _("There is no backup to restore from yet."));
    if (!field_has_changed(&restore->snapshots, reply->result))
        return;

    bool differ = !have_same_folders(reply->result);

    gtk_widget_set_visible(restore->others, differ);
    gtk_combo_box_text_remove_all(GTK_COMBO_BOX_TEXT(dates));
    for (size_t i = 0; i < json_array_size(reply->result); i++)
        add_date(GTK_COMBO_BOX_TEXT(dates), json_array_get(reply->result, i), differ);
    if (!kept || !gtk_combo_box_set_active_id(dates, kept))
        gtk_combo_box_set_active(dates, 0);
}

static void refresh_snapshots(struct restore *restore)
{
    json_t *status = client_status(restore->client);

    if (!status || !gtk_widget_get_mapped(restore->panel))
        return;

    json_t *basis = json_pack("[O? O?]", json_object_get(status, "snapshots"),
                              json_object_get(status, "last_snapshot"));

    if (field_has_changed(&restore->basis, basis)) {
        if (!restore->snapshots)
            outcome_busy(restore->listing, _("Looking for your backups…"));
        client_abandon(restore->client, on_snapshots, restore);
        client_call(restore->client, "snapshots", NULL, on_snapshots, restore);
    }
    json_decref(basis);
}

static void refresh(void *data)
{
    struct restore *restore = data;
    const json_t *progress =
        client_progress(restore->client, client_task(restore->client, on_restored, restore));

    if (progress) {
        g_autofree char *words = words_progress(progress);

        outcome_busy(restore->outcome, words);
        ui_set_progress(restore->bar, field_number(progress, "bytes_done"),
                        field_number(progress, "total_bytes"));
    }
    refresh_snapshots(restore);
}

static GtkWidget *build_controls(struct restore *restore)
{
    GtkWidget *change = ui_button(_("_Change…"), G_CALLBACK(on_change_base), restore);

    restore->stop = ui_button(_("_Stop"), G_CALLBACK(on_stop), restore);
    restore->dates = gtk_combo_box_text_new();
    restore->others = ui_text(
        _("These backups are not all of the same folders. Choose another to find the rest."),
        "kith-quiet");
    restore->where = ui_wide(ui_line("", NULL));
    restore->start = ui_styled(ui_button("", G_CALLBACK(on_start), restore), "suggested-action");
    restore->bar = ui_shown(ui_wide(ui_styled(gtk_progress_bar_new(), "kith-meter")));
    restore->working = ui_row(UI_GAP, restore->bar, restore->stop, NULL);
    restore->outcome = outcome_new();
    restore->warnings = outcome_new();
    restore->open = ui_button(_("_Open the folder"), G_CALLBACK(on_open), restore);
    gtk_widget_set_valign(restore->bar, GTK_ALIGN_CENTER);
    gtk_widget_hide(restore->open);
    g_signal_connect_swapped(restore->dates, "changed", G_CALLBACK(on_date), restore);
    return ui_column(UI_GAP, ui_field(_("Files as they _were"), restore->dates), restore->others,
                     browser_widget(restore->browser),
                     ui_row(UI_GAP_SMALL, restore->where, change, restore->start, NULL),
                     restore->working, ui_row(UI_GAP, restore->outcome, restore->open, NULL),
                     restore->warnings, NULL);
}

GtkWidget *restore_panel_new(struct client *client)
{
    struct restore *restore = g_new0(struct restore, 1);

    restore->client = client;
    restore->base = g_strdup(g_get_home_dir());
    restore->browser = browser_new(client, refresh_controls, restore);
    restore->listing = outcome_new();
    restore->listing_warnings = outcome_new();
    restore->controls = build_controls(restore);
    restore->panel =
        ui_column(UI_GAP, restore->listing, restore->listing_warnings, restore->controls, NULL);
    gtk_widget_hide(restore->controls);
    g_signal_connect_swapped(restore->panel, "map", G_CALLBACK(refresh), restore);
    client_watch(client, refresh, restore);
    return ui_owning(restore->panel, restore, restore_free);
}
