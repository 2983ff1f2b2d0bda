/* The kit is never shown here, so the proof can only come from a saved or printed copy. */
#include "gui-bridge/chooser.h"
#include "gui-bridge/kit_file.h"
#include "gui-bridge/kit_print.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct kit {
    struct client *client;
    void (*proven)(void *data);
    void *data;
    GtkWidget *keeping, *entry, *proof;
    char *path, *proof_path;
};

static void kit_free(void *data)
{
    struct kit *kit = data;

    g_free(kit->path);
    g_free(kit->proof_path);
    g_free(kit);
}

static void on_saved(G_GNUC_UNUSED GObject *source, GAsyncResult *result, void *data)
{
    const struct kit *kit = data;
    g_autoptr(GError) error = NULL;

    if (g_task_propagate_boolean(G_TASK(result), &error))
        outcome_good(kit->keeping, _("Saved. Keep it somewhere other than this computer."));
    else
        outcome_bad(kit->keeping, error->message);
}

static void on_kit_to_save(void *data, const struct reply *reply)
{
    struct kit *kit = data;

    if (!outcome_failed(kit->keeping, reply, _("The kit could not be made.")))
        kit_file_save(kit->path, field_text(reply->result, "html"), on_saved, kit);
}

static void on_place_chosen(void *data, const char *path)
{
    struct kit *kit = data;

    g_free(kit->path);
    kit->path = g_strdup(path);
    outcome_busy(kit->keeping, _("Saving…"));
    client_call(kit->client, "kit", NULL, on_kit_to_save, kit);
}

static void on_save(struct kit *kit)
{
    chooser_new_file(kit->entry, _("Save the recovery kit"), _("Kith recovery kit.html"),
                     on_place_chosen, kit);
}

static void on_kit_to_print(void *data, const struct reply *reply)
{
    const struct kit *kit = data;
    g_autoptr(GError) error = NULL;

    if (outcome_failed(kit->keeping, reply, _("The kit could not be made.")))
        return;
    if (kit_print(ui_window_of(kit->entry), field_text(reply->result, "kit"), &error) ==
        GTK_PRINT_OPERATION_RESULT_APPLY)
        outcome_good(kit->keeping, _("Sent to the printer."));
    else if (error)
        outcome_bad(kit->keeping, error->message);
}

static void on_print(struct kit *kit)
{
    client_abandon(kit->client, on_kit_to_print, kit);
    client_call(kit->client, "kit", NULL, on_kit_to_print, kit);
}

static void on_verdict(void *data, const struct reply *reply)
{
    const struct kit *kit = data;

    if (!g_strcmp0(reply->error, "usage")) {
        outcome_bad(kit->proof, _("That does not match your kit. Look again, or make a new copy."));
        return;
    }
    if (outcome_failed(kit->proof, reply, _("The kit could not be checked.")))
        return;
    gtk_entry_set_text(GTK_ENTRY(kit->entry), "");
    if (field_number(reply->result, "named") < field_number(reply->result, "partners")) {
        outcome_bad(kit->proof,
                    _("That kit is yours, but is older than some of your partners. Save "
                      "or print a new one."));
        return;
    }
    outcome_good(kit->proof, _("That is right. Your kit works."));
    if (kit->proven)
        kit->proven(kit->data);
}

static void verify(struct kit *kit, const char *proof)
{
    outcome_busy(kit->proof, _("Checking…"));
    client_call(kit->client, "verify_kit", json_pack("{ss}", "kit", proof), on_verdict, kit);
}

static void on_typed(struct kit *kit)
{
    verify(kit, gtk_entry_get_text(GTK_ENTRY(kit->entry)));
}

static void on_loaded(G_GNUC_UNUSED GObject *source, GAsyncResult *result, void *data)
{
    struct kit *kit = data;
    g_autoptr(GError) error = NULL;
    g_autofree char *text = g_task_propagate_pointer(G_TASK(result), &error);

    if (text)
        verify(kit, text);
    else
        outcome_bad(kit->proof, error->message);
}

static void on_kept_away(void *data)
{
    struct kit *kit = data;

    kit_file_load(kit->proof_path, on_loaded, kit);
}

static void on_file_chosen(void *data, const char *path)
{
    struct kit *kit = data;

    g_free(kit->proof_path);
    kit->proof_path = g_strdup(path);
    ui_confirm(kit->entry, _("Is there a copy elsewhere?"), _("I keep a copy _elsewhere"),
               ui_text(_("A kit that is only on this computer is lost with it, and then so is your "
                         "backup. Go on only if you keep a copy away from this computer, such as "
                         "on paper or on a USB stick."),
                       NULL),
               on_kept_away, kit);
}

static void on_open(struct kit *kit)
{
    chooser_file(kit->entry, _("Open the saved kit"), on_file_chosen, kit);
}

GtkWidget *kit_panel_new(struct client *client, void (*proven)(void *data), void *data)
{
    struct kit *kit = g_new0(struct kit, 1);

    *kit = (struct kit){.client = client, .proven = proven, .data = data};
    kit->keeping = outcome_new();
    kit->proof = outcome_new();
    kit->entry = g_object_new(GTK_TYPE_ENTRY, "width-chars", 14, "max-length", 200, NULL);
    g_signal_connect_swapped(kit->entry, "activate", G_CALLBACK(on_typed), kit);

    GtkWidget *keep = ui_column(
        UI_GAP,
        ui_text(
            _("Print it, or save it to a USB stick. Whoever has it can read your backup, so put "
              "it with your important papers."),
            NULL),
        ui_row(UI_GAP_SMALL, ui_button(_("_Print…"), G_CALLBACK(on_print), kit),
               ui_button(_("_Save to a file…"), G_CALLBACK(on_save), kit), NULL),
        kit->keeping, NULL);
    GtkWidget *prove = ui_column(
        UI_GAP,
        ui_text(_("Find the secret key on your copy, and type its last two groups of letters and "
                  "digits."),
                NULL),
        ui_row(UI_GAP_SMALL, ui_field(_("End of the _key"), kit->entry),
               ui_button(_("_Check"), G_CALLBACK(on_typed), kit), NULL),
        ui_button(_("Or _open the saved file…"), G_CALLBACK(on_open), kit), kit->proof, NULL);

    return ui_owning(ui_column(UI_GAP, ui_card(_("1. Keep a copy"), keep),
                               ui_card(_("2. Show that you have it"), prove), NULL),
                     kit, kit_free);
}
