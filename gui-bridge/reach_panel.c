/* The two settings by which friends on other networks can call this computer. */
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct reach {
    struct client *client;
    GtkWidget *expander, *form, *portmap, *address, *outcome;
};

static void set(struct reach *reach, const char *key, const char *value, client_reply_fn *done)
{
    client_call(reach->client, "set", json_pack("{ss ss}", "key", key, "value", value), done,
                reach);
}

static void on_portmap_set(void *data, const struct reply *reply)
{
    const struct reach *reach = data;

    if (!outcome_failed(reach->outcome, reply, _("That change could not be made.")))
        outcome_good(reach->outcome,
                     _("Saved. Make a new invitation, since old ones do not know."));
}

static void on_address_set(void *data, const struct reply *reply)
{
    struct reach *reach = data;
    bool maps_port = gtk_toggle_button_get_active(GTK_TOGGLE_BUTTON(reach->portmap));

    if (!outcome_failed(reach->outcome, reply, _("That address cannot be used.")))
        set(reach, "nat.portmap", maps_port ? "true" : "false", on_portmap_set);
}

static void on_save(struct reach *reach)
{
    outcome_busy(reach->outcome, _("Saving…"));
    set(reach, "node.address", gtk_entry_get_text(GTK_ENTRY(reach->address)), on_address_set);
}

static void on_settings(void *data, const struct reply *reply)
{
    const struct reach *reach = data;

    gtk_widget_set_sensitive(
        reach->form, !outcome_failed(reach->outcome, reply, _("The settings cannot be read.")));
    gtk_entry_set_text(GTK_ENTRY(reach->address), field_text(reply->result, "node.address"));
    gtk_toggle_button_set_active(GTK_TOGGLE_BUTTON(reach->portmap),
                                 field_is(reply->result, "nat.portmap", "true"));
}

static void on_expanded(struct reach *reach)
{
    gtk_widget_set_sensitive(reach->form, FALSE);
    if (gtk_expander_get_expanded(GTK_EXPANDER(reach->expander)))
        client_call(reach->client, "settings", NULL, on_settings, reach);
}

GtkWidget *reach_panel_new(struct client *client)
{
    struct reach *reach = g_new0(struct reach, 1);
    GtkWidget *save = ui_button(_("_Save"), G_CALLBACK(on_save), reach);

    reach->client = client;
    reach->portmap = gtk_check_button_new_with_mnemonic(_("Ask my _router to let friends in"));
    reach->address = g_object_new(GTK_TYPE_ENTRY, "placeholder-text", "home.example.org:7743",
                                  "width-chars", 26, NULL);
    reach->outcome = outcome_new();
    reach->form =
        ui_column(UI_GAP, ui_shown(reach->portmap),
                  ui_field(_("Or the address that you have set _up"), reach->address), save, NULL);

    GtkWidget *lead = ui_text(_("Your router keeps callers out unless it is told to let them in. "
                                "Most routers do so when asked."),
                              NULL);

    reach->expander = ui_expander(_("Does your friend _live elsewhere?"),
                                  ui_column(UI_GAP, lead, reach->form, reach->outcome, NULL));
    gtk_widget_set_sensitive(reach->form, FALSE); /* Until the settings have come. */
    g_signal_connect_swapped(reach->expander, "notify::expanded", G_CALLBACK(on_expanded), reach);
    g_signal_connect_swapped(reach->address, "activate", G_CALLBACK(on_save), reach);
    return ui_owning(reach->expander, reach, g_free);
}
