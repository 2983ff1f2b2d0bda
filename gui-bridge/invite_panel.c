/* Making an invitation, as a link to copy and as a QR code. */
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/qr_picture.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    QR_PIXELS = 232
};

struct invite {
    struct client *client;
    GtkWidget *space, *outcome, *card, *link, *picture, *copy, *copied;
    json_t *offer;
};

static void invite_free(void *data)
{
    struct invite *invite = data;

    json_decref(invite->offer);
    g_free(invite);
}

static void on_invitation(void *data, const struct reply *reply)
{
    const struct invite *invite = data;

    if (outcome_failed(invite->outcome, reply, _("No invitation could be made.")))
        return;

    g_autofree char *link = g_strconcat("kith://", field_text(reply->result, "code"), NULL);

    ui_set_text(invite->link, link);
    qr_picture_set(invite->picture, link);
    outcome_clear(invite->copied);
    gtk_widget_show(invite->card);
    gtk_widget_grab_focus(invite->copy);
}

static void on_make(struct invite *invite)
{
    gtk_widget_hide(invite->card);
    outcome_busy(invite->outcome, _("Making an invitation…"));
    client_abandon(invite->client, on_invitation, invite);
    client_call(invite->client, "invite",
                json_pack("{sI}", "space", (json_int_t)ui_space_bytes(invite->space)),
                on_invitation, invite);
}

static void on_copy(const struct invite *invite)
{
    ui_copy(invite->link, gtk_label_get_text(GTK_LABEL(invite->link)));
    outcome_good(invite->copied, _("Copied."));
}

static void refresh(void *data)
{
    struct invite *invite = data;
    json_t *offer = json_object_get(client_status(invite->client), "offer_bytes");

    if (json_is_integer(offer) && field_has_changed(&invite->offer, offer))
        ui_set_space(invite->space, json_integer_value(offer));
}

static GtkWidget *build_card(struct invite *invite)
{
    invite->link = ui_code("");
    invite->picture = ui_called(qr_picture_new(QR_PIXELS), _("The invitation as a QR code"));
    invite->copy = ui_button(_("C_opy the invitation"), G_CALLBACK(on_copy), invite);
    invite->copied = outcome_new();

    GtkWidget *words = ui_column(
        UI_GAP,
        ui_text(_("Send this privately, to one friend. It works once, within 7 days, while this "
                  "computer is on."),
                NULL),
        invite->link, ui_row(UI_GAP, invite->copy, invite->copied, NULL), NULL);

    return ui_card(NULL, ui_row(UI_GAP_LARGE, ui_wide(words), invite->picture, NULL));
}

GtkWidget *invite_panel_new(struct client *client)
{
    struct invite *invite = g_new0(struct invite, 1);
    GtkWidget *make = ui_button(_("_Make an invitation"), G_CALLBACK(on_make), invite);

    invite->client = client;
    invite->space = ui_space();
    invite->outcome = outcome_new();
    invite->card = build_card(invite);
    gtk_widget_hide(invite->card);
    gtk_entry_set_activates_default(GTK_ENTRY(invite->space), FALSE);
    g_signal_connect_swapped(invite->space, "activate", G_CALLBACK(on_make), invite);
    client_watch(client, refresh, invite);

    GtkWidget *offer =
        ui_row(UI_GAP_LARGE, ui_space_field(_("Space that you _give"), invite->space),
               ui_styled(make, "suggested-action"), NULL);
    GtkWidget *panel =
        ui_column(UI_GAP, offer, invite->outcome, invite->card, reach_panel_new(client), NULL);

    return ui_owning(panel, invite, invite_free);
}
