/* The answer to "am I safe?", and what to do if not. */
#include "gui-bridge/advice.h"
#include "gui-bridge/mood.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    ICON_PIXELS = 64
};

struct overview {
    struct client *client;
    GtkWidget *icon, *headline, *detail, *absences, *progress, *advice;
    json_t *notices;
    const struct advice *next_step;
};

static void overview_free(void *data)
{
    struct overview *overview = data;

    json_decref(overview->notices);
    g_free(overview);
}

static void add_advice(GtkWidget *list, const struct advice *advice, const json_t *notice)
{
    g_autofree char *quote = words_name(advice->quoted ? field_text(notice, advice->quoted) : "");
    GtkWidget *words = ui_column(2, ui_text(_(advice->title), "kith-heading"),
                                 ui_text(_(advice->body), NULL), NULL);
    GtkWidget *row = ui_styled(ui_row(UI_GAP, ui_wide(words), NULL), "kith-advice");

    if (*quote)
        gtk_container_add(GTK_CONTAINER(words), ui_text(quote, "kith-quiet"));
    if (advice->action) {
        g_autofree char *action =
            g_strconcat(advice->action,
                        advice_takes_subject(advice) ? field_text(notice, "subject") : "", NULL);

        gtk_container_add(GTK_CONTAINER(row), ui_action_button(_(advice->button), action));
    }
    gtk_container_add(GTK_CONTAINER(list), row);
}

/* Leaves the buttons alone unless it must, since one may have the focus. */
static void refresh_advice(struct overview *overview)
{
    json_t *notices = json_object_get(client_state(overview->client), "notices");
    const struct advice *next_step = advice_next_step(overview->client);

    if (!field_has_changed(&overview->notices, notices) && next_step == overview->next_step)
        return;
    overview->next_step = next_step;
    ui_empty(overview->advice);
    if (next_step)
        add_advice(overview->advice, next_step, NULL);
    for (size_t i = 0; i < json_array_size(notices); i++) {
        const json_t *notice = json_array_get(notices, i);

        add_advice(overview->advice, advice_for_notice(notice), notice);
    }
    gtk_widget_set_visible(overview->advice, next_step || json_array_size(notices));
}

static void refresh(void *data)
{
    struct overview *overview = data;
    const struct client *client = overview->client;
    g_autofree char *detail = mood_detail(client);
    g_autofree char *absences = mood_absences(client);

    g_object_set(overview->icon, "icon-name", mood_icon(mood_of(client)), NULL);
    ui_set_text(overview->headline, mood_headline(client));
    ui_set_text(overview->detail, detail);
    ui_set_text(overview->absences, absences);
    gtk_widget_set_visible(overview->progress, mood_of(client) == MOOD_WORKING);
    ui_set_progress(overview->progress, field_number(mood_progress(client), "bytes_done"),
                    field_number(mood_progress(client), "total_bytes"));
    refresh_advice(overview);
}

GtkWidget *overview_panel_new(struct client *client)
{
    struct overview *overview = g_new0(struct overview, 1);

    overview->client = client;
    overview->icon = ui_icon(NULL, ICON_PIXELS);
    overview->headline = ui_text("", "kith-title");
    overview->detail = ui_text("", NULL);
    overview->absences = ui_text("", NULL);
    overview->progress = ui_styled(gtk_progress_bar_new(), "kith-meter");
    overview->advice = ui_column(UI_GAP_SMALL, NULL);

    GtkWidget *words = ui_column(4, overview->headline, overview->detail, overview->absences,
                                 overview->progress, NULL);
    GtkWidget *panel =
        ui_column(UI_GAP, ui_row(UI_GAP, overview->icon, ui_wide(words), NULL), overview->advice,
                  health_panel_new(client), history_panel_new(client), NULL);

    gtk_widget_set_valign(words, GTK_ALIGN_CENTER);
    client_watch(client, refresh, overview);
    return ui_owning(panel, overview, overview_free);
}
