/* Copying our contact line, for a friend whose kit no longer leads to us. */
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct contact {
    struct client *client;
    GtkWidget *outcome;
};

static void on_contact(void *data, const struct reply *reply)
{
    const struct contact *contact = data;

    if (outcome_failed(contact->outcome, reply, _("There is no contact line.")))
        return;
    ui_copy(contact->outcome, field_text(reply->result, "contact"));
    outcome_good(contact->outcome, _("Copied."));
}

static void on_copy(struct contact *contact)
{
    client_call(contact->client, "contact", NULL, on_contact, contact);
}

GtkWidget *contact_panel_new(struct client *client)
{
    struct contact *contact = g_new0(struct contact, 1);

    contact->client = client;
    contact->outcome = outcome_new();

    GtkWidget *lead = ui_text(_("Leave this computer on while they recover. If their kit cannot "
                                "find you, send them your contact line."),
                              NULL);
    GtkWidget *copy = ui_button(_("C_opy my contact line"), G_CALLBACK(on_copy), contact);
    GtkWidget *body = ui_column(UI_GAP, lead, ui_row(UI_GAP, copy, contact->outcome, NULL), NULL);

    return ui_owning(ui_expander(_("Has a friend _lost their computer?"), body), contact, g_free);
}
