/* Any web page can open a link, so agreeing is never the default and never has the focus. */
#include "gui-bridge/accept_dialog.h"

#include "gui-bridge/mood.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    TYPING_PAUSE_MS = 250,
    CODE_CHARS_MAX = 16384
};

enum stage {
    STAGE_EMPTY, /* No valid invitation is in the entry. */
    STAGE_OFFERED,
    STAGE_CALLING,
    STAGE_PAIRED
};

struct acceptance {
    struct client *client;
    GtkWidget *dialog, *entry, *offer, *headline, *terms, *space, *outcome;
    enum stage stage;
    enum mood mood;
    guint timer;
};

static void acceptance_free(void *data)
{
    struct acceptance *acceptance = data;

    g_clear_handle_id(&acceptance->timer, g_source_remove);
    g_free(acceptance);
}

static const char *code_of(const struct acceptance *acceptance)
{
    return gtk_entry_get_text(GTK_ENTRY(acceptance->entry));
}

static GtkWidget *button_of(const struct acceptance *acceptance, int response)
{
    return gtk_dialog_get_widget_for_response(GTK_DIALOG(acceptance->dialog), response);
}

static void set_stage(struct acceptance *acceptance, enum stage stage)
{
    bool can_edit = stage <= STAGE_OFFERED;

    acceptance->stage = stage;
    gtk_widget_set_sensitive(acceptance->entry, can_edit);
    g_object_set(acceptance->offer, "visible", stage == STAGE_OFFERED || stage == STAGE_CALLING,
                 "sensitive", can_edit, NULL);
    g_object_set(button_of(acceptance, GTK_RESPONSE_ACCEPT), "sensitive", stage == STAGE_OFFERED,
                 "label", acceptance->mood == MOOD_NEW ? _("_Set Kith up first") : _("_Accept"),
                 NULL);
    gtk_button_set_label(GTK_BUTTON(button_of(acceptance, GTK_RESPONSE_CANCEL)),
                         can_edit ? _("_Cancel") : _("_Close"));
}

/* As much as is offered, but a stranger's number must not promise away the whole disk. */
static gint64 fair_return(const struct client *client, const json_t *offer)
{
    gint64 offered = field_number(offer, "space_bytes");
    gint64 usual = field_number(client_status(client), "offer_bytes");

    return MIN(offered ? offered : usual, field_number(client_state(client), "free_bytes") / 2);
}

static void show_offer(const struct acceptance *acceptance, const json_t *offer)
{
    g_autofree char *name = words_name(field_text(offer, "name"));
    g_autofree char *space = words_size(field_number(offer, "space_bytes"));
    const char *route = json_string_value(json_array_get(json_object_get(offer, "routes"), 0));
    g_autofree char *address = words_name(route ? route : "");
    g_autofree char *headline = field_number(offer, "space_bytes")
                                    ? g_strdup_printf(_("“%s” offers you %s"), name, space)
                                    : g_strdup_printf(_("“%s” asks you for space"), name);
    g_autofree char *terms = g_strdup_printf(
        _("Anyone can use any name, so accept only if you expected this from someone you know. "
          "Kith will call %s."),
        address);

    ui_set_text(acceptance->headline, headline);
    ui_set_text(acceptance->terms, terms);
    ui_set_space(acceptance->space, fair_return(acceptance->client, offer));
}

static void on_preview(void *data, const struct reply *reply)
{
    struct acceptance *acceptance = data;

    if (outcome_failed(acceptance->outcome, reply, _("This invitation cannot be read.")))
        return;
    if (field_flag(reply->result, "expired")) {
        outcome_bad(acceptance->outcome, _("This invitation is too old. Ask for a new one."));
        return;
    }
    show_offer(acceptance, reply->result);
    set_stage(acceptance, STAGE_OFFERED);
}

static gboolean preview(void *data)
{
    struct acceptance *acceptance = data;

    acceptance->timer = 0;
    client_call(acceptance->client, "preview", json_pack("{ss}", "code", code_of(acceptance)),
                on_preview, acceptance);
    return G_SOURCE_REMOVE;
}

static void on_edited(struct acceptance *acceptance)
{
    client_abandon(acceptance->client, on_preview, acceptance);
    g_clear_handle_id(&acceptance->timer, g_source_remove);
    outcome_clear(acceptance->outcome);
    set_stage(acceptance, STAGE_EMPTY);
    if (*code_of(acceptance))
        acceptance->timer = g_timeout_add(TYPING_PAUSE_MS, preview, acceptance);
}

static void on_accepted(void *data, const struct reply *reply)
{
    struct acceptance *acceptance = data;
    g_autofree char *name = words_name(field_text(reply->result, "name"));
    g_autofree char *news = g_strdup_printf(_("You and “%s” are partners now."), name);

    if (!reply->error)
        outcome_good(acceptance->outcome, news);
    else if (g_str_equal(reply->error, "later"))
        outcome_bad(acceptance->outcome,
                    _("Your friend’s computer does not answer. It must be on, and its router must "
                      "let you in. You could also send them an invitation of yours."));
    else
        outcome_failed(acceptance->outcome, reply, _("Pairing did not work."));
    set_stage(acceptance, reply->error ? STAGE_OFFERED : STAGE_PAIRED);
    gtk_window_present(GTK_WINDOW(acceptance->dialog));
}

static void on_response(struct acceptance *acceptance, int response)
{
    if (response == GTK_RESPONSE_ACCEPT && acceptance->mood != MOOD_NEW) {
        json_int_t space_bytes = ui_space_bytes(acceptance->space);

        set_stage(acceptance, STAGE_CALLING);
        gtk_widget_grab_focus(button_of(acceptance, GTK_RESPONSE_CANCEL));
        outcome_busy(acceptance->outcome, _("Calling your friend’s computer…"));
        client_call(acceptance->client, "accept",
                    json_pack("{ss sI}", "code", code_of(acceptance), "space", space_bytes),
                    on_accepted, acceptance);
        return;
    }
    gtk_widget_hide(acceptance->dialog);
    if (response != GTK_RESPONSE_ACCEPT && acceptance->stage != STAGE_CALLING)
        gtk_entry_set_text(GTK_ENTRY(acceptance->entry), "");
}

/* A link can come before the daemon has answered. */
static void refresh(void *data)
{
    struct acceptance *acceptance = data;
    bool was_absent = acceptance->mood == MOOD_ABSENT;

    acceptance->mood = mood_of(acceptance->client);
    if (was_absent && acceptance->mood != MOOD_ABSENT && acceptance->stage == STAGE_EMPTY)
        on_edited(acceptance);
    set_stage(acceptance, acceptance->stage);
}

GtkWidget *accept_dialog_new(struct client *client, GtkWindow *parent)
{
    struct acceptance *acceptance = g_new0(struct acceptance, 1);

    acceptance->client = client;
    acceptance->entry = g_object_new(GTK_TYPE_ENTRY, "max-length", CODE_CHARS_MAX, "hexpand", TRUE,
                                     "placeholder-text", "kith://…", NULL);
    acceptance->headline = ui_text("", "kith-title");
    acceptance->terms = ui_text("", NULL);
    acceptance->space = ui_space();
    acceptance->offer =
        ui_column(UI_GAP, acceptance->headline, acceptance->terms,
                  ui_space_field(_("Space that you _give"), acceptance->space), NULL);
    acceptance->outcome = outcome_new();
    acceptance->dialog =
        ui_dialog(_("Accept an invitation"), _("_Accept"),
                  ui_column(UI_GAP, ui_field(_("_Paste it here"), acceptance->entry),
                            acceptance->offer, acceptance->outcome, NULL));
    gtk_entry_set_activates_default(GTK_ENTRY(acceptance->space), FALSE);
    ui_styled(button_of(acceptance, GTK_RESPONSE_ACCEPT), "suggested-action");
    gtk_window_set_transient_for(GTK_WINDOW(acceptance->dialog), parent);
    gtk_window_set_destroy_with_parent(GTK_WINDOW(acceptance->dialog), TRUE);
    set_stage(acceptance, STAGE_EMPTY);
    g_signal_connect_swapped(acceptance->entry, "changed", G_CALLBACK(on_edited), acceptance);
    g_signal_connect_swapped(acceptance->dialog, "response", G_CALLBACK(on_response), acceptance);
    client_watch(client, refresh, acceptance);
    return ui_owning(acceptance->dialog, acceptance, acceptance_free);
}

void accept_dialog_open(GtkWidget *dialog, const char *code)
{
    const struct acceptance *acceptance = ui_owned(dialog);

    /* A link must not swap an offer that the user is looking at, or has just agreed to. */
    bool is_engaged = acceptance->stage == STAGE_CALLING ||
                      (acceptance->stage == STAGE_OFFERED && gtk_widget_get_visible(dialog));

    if (code && !is_engaged) {
        g_autofree char *valid = g_utf8_make_valid(code, -1);

        gtk_entry_set_text(GTK_ENTRY(acceptance->entry), valid);
    }
    gtk_entry_grab_focus_without_selecting(GTK_ENTRY(acceptance->entry));
    gtk_window_present(GTK_WINDOW(dialog));
}

void accept_dialog_resume(GtkWidget *dialog)
{
    const struct acceptance *acceptance = ui_owned(dialog);

    if (acceptance->stage == STAGE_OFFERED)
        accept_dialog_open(dialog, NULL);
}
