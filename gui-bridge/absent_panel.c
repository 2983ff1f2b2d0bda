/* Two faces: patience, and a button. */
#include "gui-bridge/absent_panel.h"

#include "gui-bridge/identity.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    PATIENCE_MS = 15000
};

struct absence {
    struct client *client;
    GtkWidget *stack, *starting, *stopped, *reason;
    guint timer;
};

static void absence_free(void *data)
{
    struct absence *absence = data;

    g_clear_handle_id(&absence->timer, g_source_remove);
    g_free(absence);
}

static void show_stopped(const struct absence *absence, const char *reason)
{
    ui_set_text(absence->reason, reason);
    gtk_stack_set_visible_child(GTK_STACK(absence->stack), absence->stopped);
}

static gboolean on_timeout(void *data)
{
    struct absence *absence = data;

    absence->timer = 0;
    show_stopped(absence,
                 _("It did not start. If trying again does not help, restart the computer."));
    return G_SOURCE_REMOVE;
}

static void refresh(void *data)
{
    struct absence *absence = data;
    const char *refusal = client_refusal(absence->client);

    if (refusal || client_state(absence->client))
        absent_panel_give_up(absence->stack);
}

GtkWidget *absent_panel_new(struct client *client)
{
    struct absence *absence = g_new0(struct absence, 1);

    absence->client = client;
    absence->reason = ui_text("", NULL);
    absence->starting = ui_splash(APPLICATION_ID, _("Starting Kith…"),
                                  ui_text(_("This takes a moment."), NULL), ui_row(0, NULL));
    absence->stopped = ui_splash("kith-attention", _("Kith is not running"), absence->reason,
                                 ui_action_button(_("_Start Kith"), "app.start"));
    absence->stack = ui_owning(ui_shown(gtk_stack_new()), absence, absence_free);
    gtk_container_add(GTK_CONTAINER(absence->stack), absence->starting);
    gtk_container_add(GTK_CONTAINER(absence->stack), absence->stopped);
    client_watch(client, refresh, absence);
    absent_panel_expect(absence->stack);
    return absence->stack;
}

void absent_panel_expect(GtkWidget *panel)
{
    struct absence *absence = ui_owned(panel);

    g_clear_handle_id(&absence->timer, g_source_remove);
    absence->timer = g_timeout_add(PATIENCE_MS, on_timeout, absence);
    gtk_stack_set_visible_child(GTK_STACK(panel), absence->starting);
}

void absent_panel_give_up(GtkWidget *panel)
{
    struct absence *absence = ui_owned(panel);
    const char *refusal = client_refusal(absence->client);

    g_clear_handle_id(&absence->timer, g_source_remove);
    show_stopped(
        absence,
        refusal
            ? refusal
            : _("Until it is, nothing is backed up, and your friends cannot reach their backups."));
}
