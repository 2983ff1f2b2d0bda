/* A dialog that lists the commands in full. */
#include "gui-bridge/consent.h"

#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    LIST_PIXELS = 160
};

/* NULL if there are none. */
static char *paused_commands(const struct client *client)
{
    const json_t *jobs = json_object_get(client_status(client), "jobs");
    json_t *commands = json_array();

    for (size_t i = 0; i < json_array_size(jobs); i++)
        if (field_flag(json_array_get(jobs, i), "paused"))
            json_array_extend(commands, json_object_get(json_array_get(jobs, i), "commands"));

    char *lines = words_lines(commands);

    json_decref(commands);
    return lines;
}

void consent_ask(GtkWidget *window, const struct client *client, void (*agreed)(void *data),
                 void *data)
{
    g_autofree char *commands = paused_commands(client);

    if (!commands) {
        agreed(data);
        return;
    }

    GtkWidget *lead = ui_text(_("A paused backup runs the commands below, which can do anything "
                                "that you can. After a recovery, they could be an intruder’s. Go "
                                "on only if you know them all."),
                              NULL);
    GtkWidget *list = ui_scroller(ui_column(0, ui_code(commands), NULL), LIST_PIXELS);

    /* So that it shows when there is more below. */
    gtk_scrolled_window_set_overlay_scrolling(GTK_SCROLLED_WINDOW(list), FALSE);
    gtk_window_present(GTK_WINDOW(window));
    ui_confirm(window, _("Run these commands?"), _("_Run them"),
               ui_column(UI_GAP, lead, list, NULL), agreed, data);
}
