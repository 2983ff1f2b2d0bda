/* Leaving a partner, or taking one back, takes two steps: ticking a box, then saving. */
#include "gui-bridge/partner_dialog.h"

#include "gui-bridge/mood.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct editor {
    struct client *client;
    GtkWidget *dialog, *title, *space_field, *space, *leave, *lost, *keep, *note, *outcome;
    char *name;
    gint64 space_bytes; /* As first shown, rounded. */
};

static void editor_free(void *data)
{
    struct editor *editor = data;

    g_free(editor->name);
    g_free(editor);
}

static bool is_ticked(GtkWidget *box)
{
    return gtk_toggle_button_get_active(GTK_TOGGLE_BUTTON(box));
}

static void on_done(void *data, const struct reply *reply)
{
    const struct editor *editor = data;

    if (outcome_failed(editor->outcome, reply, _("That change could not be made.")))
        return;
    if (json_array_size(reply->warnings))
        outcome_warn(editor->outcome, reply);
    else
        gtk_widget_hide(editor->dialog);
}

static void on_space_set(void *data, const struct reply *reply)
{
    struct editor *editor = data;

    if (reply->error || !(is_ticked(editor->leave) || is_ticked(editor->keep)))
        on_done(editor, reply);
    else if (is_ticked(editor->keep))
        client_call(editor->client, "set_partner",
                    json_pack("{ss sb}", "partner", editor->name, "keep", true), on_done, editor);
    else
        client_call(editor->client, "remove_partner",
                    json_pack("{ss sb}", "partner", editor->name, "lost", is_ticked(editor->lost)),
                    on_done, editor);
}

static void on_response(struct editor *editor, int response)
{
    gint64 space_bytes = ui_space_bytes(editor->space);

    if (response != GTK_RESPONSE_ACCEPT) {
        gtk_widget_hide(editor->dialog);
        return;
    }
    outcome_busy(editor->outcome, _("Saving…"));
    if (space_bytes == editor->space_bytes)
        on_space_set(editor, &(struct reply){0});
    else
        client_call(editor->client, "set_partner",
                    json_pack("{ss sI}", "partner", editor->name, "space", (json_int_t)space_bytes),
                    on_space_set, editor);
}

GtkWidget *partner_dialog_new(struct client *client)
{
    struct editor *editor = g_new0(struct editor, 1);

    editor->client = client;
    editor->title = ui_line("", "kith-title");
    editor->space = ui_space();
    editor->space_field = ui_space_field(_("Space that you _give"), editor->space);
    editor->leave = gtk_check_button_new_with_mnemonic(_("Stop _keeping my backup there"));
    editor->lost =
        gtk_check_button_new_with_mnemonic(_("It is gone for goo_d, so do not wait for it"));
    editor->keep = gtk_check_button_new_with_mnemonic(_("_Take it back, and keep my backup there"));
    editor->note = ui_text(_("Kith first moves your backup to your other partners. Anything that "
                             "you keep for them stays."),
                           "kith-quiet");
    editor->outcome = outcome_new();
    g_object_bind_property(editor->leave, "active", editor->lost, "visible", G_BINDING_SYNC_CREATE);
    g_object_bind_property(editor->leave, "active", editor->note, "visible", G_BINDING_SYNC_CREATE);
    editor->dialog =
        ui_dialog(_("Partner"), _("_Save"),
                  ui_column(UI_GAP, editor->title, editor->space_field, editor->leave, editor->lost,
                            editor->keep, editor->note, editor->outcome, NULL));
    gtk_dialog_set_default_response(GTK_DIALOG(editor->dialog), GTK_RESPONSE_ACCEPT);
    g_signal_connect_swapped(editor->dialog, "response", G_CALLBACK(on_response), editor);
    return ui_owning(editor->dialog, editor, editor_free);
}

void partner_dialog_open(GtkWidget *dialog, GtkWindow *parent, const json_t *partner)
{
    struct editor *editor = ui_owned(dialog);
    g_autofree char *name = words_name(field_text(partner, "name"));

    /* A late reply about one partner must not act on the next. */
    client_abandon(editor->client, on_space_set, editor);
    client_abandon(editor->client, on_done, editor);
    g_free(editor->name);
    editor->name = g_strdup(field_text(partner, "name"));
    ui_set_text(editor->title, name);
    ui_set_space(editor->space, field_number(partner, "hosted_quota_bytes"));
    editor->space_bytes = ui_space_bytes(editor->space);
    gtk_widget_set_visible(editor->space_field, field_is(partner, "kind", "peer"));
    g_object_set(editor->leave, "active", FALSE, "visible", mood_is_keeper(partner), NULL);
    g_object_set(editor->lost, "active", FALSE, NULL);
    g_object_set(editor->keep, "active", FALSE, "visible",
                 field_is(partner, "state", "leaving") || field_is(partner, "state", "lost"), NULL);
    outcome_clear(editor->outcome);
    gtk_window_set_transient_for(GTK_WINDOW(dialog), parent);
    gtk_window_present(GTK_WINDOW(dialog));
}
