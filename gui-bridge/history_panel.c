/* Gathers the chart's bars: every snapshot, and the runs of each job that made none. */
#include "gui-bridge/chart.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

#define WHOLE _("Complete")
#define FLAWED _("Some files missing")
#define FAILED _("Failed")

struct history {
    struct client *client;
    GtkWidget *card, *chart;
    GtkWidget *legends[INK_TEXT];
    json_t *basis; /* The parts of the status that change when the chart should. */
    GArray *bars;
    size_t awaited;
};

static void history_free(void *data)
{
    struct history *history = data;

    json_decref(history->basis);
    g_array_unref(history->bars);
    g_free(history);
}

static int by_time(const void *a, const void *b)
{
    const struct bar *left = a, *right = b;

    return (left->seconds > right->seconds) - (left->seconds < right->seconds);
}

static void show_when_all_came(struct history *history)
{
    GArray *bars = history->bars;

    if (--history->awaited)
        return;
    g_array_sort(bars, by_time);
    if (bars->len > CHART_BARS_MAX)
        g_array_remove_range(bars, 0, bars->len - CHART_BARS_MAX);
    chart_set(history->chart, (const struct bar *)bars->data, bars->len);
    for (size_t ink = 0; ink < G_N_ELEMENTS(history->legends); ink++)
        if (history->legends[ink])
            gtk_widget_hide(history->legends[ink]);
    for (guint i = 0; i < bars->len; i++)
        gtk_widget_show(history->legends[g_array_index(bars, struct bar, i).ink]);
    gtk_widget_set_visible(history->card, bars->len > 0);
}

static void on_snapshots(void *data, const struct reply *reply)
{
    struct history *history = data;

    for (size_t i = 0; i < json_array_size(reply->result); i++) {
        const json_t *snapshot = json_array_get(reply->result, i);
        bool is_whole = field_is(snapshot, "state", "complete");
        struct bar bar = {field_time(snapshot, "time"), field_number(snapshot, "bytes"),
                          is_whole ? INK_GOOD : INK_FAIR, is_whole ? WHOLE : FLAWED};

        g_array_append_val(history->bars, bar);
    }
    show_when_all_came(history);
}

static void on_runs(void *data, const struct reply *reply)
{
    struct history *history = data;

    for (size_t i = 0; i < json_array_size(reply->result); i++) {
        const json_t *run = json_array_get(reply->result, i);
        struct bar bar = {field_time(run, "began"), 0, INK_BAD, FAILED};

        if (field_is(run, "outcome", "failed") && !*field_text(run, "snapshot_id"))
            g_array_append_val(history->bars, bar);
    }
    show_when_all_came(history);
}

static void refresh(void *data)
{
    struct history *history = data;
    json_t *status = client_status(history->client);
    json_t *jobs = json_object_get(status, "jobs");
    json_t *basis = json_pack("[O? O? O?]", json_object_get(status, "snapshots"),
                              json_object_get(status, "last_snapshot"), jobs);
    bool is_stale = field_has_changed(&history->basis, basis);

    json_decref(basis);
    if (!is_stale || !status)
        return;
    client_abandon(history->client, on_snapshots, history);
    client_abandon(history->client, on_runs, history);
    g_array_set_size(history->bars, 0);
    history->awaited = 1 + json_array_size(jobs);
    client_call(history->client, "snapshots", NULL, on_snapshots, history);
    for (size_t i = 0; i < json_array_size(jobs); i++)
        client_call(history->client, "history",
                    json_pack("{ss}", "job", field_text(json_array_get(jobs, i), "name")), on_runs,
                    history);
}

GtkWidget *history_panel_new(struct client *client)
{
    struct history *history = g_new0(struct history, 1);
    GtkWidget **legends = history->legends;

    history->client = client;
    history->bars = g_array_new(FALSE, FALSE, sizeof(struct bar));
    history->chart = chart_new();
    legends[INK_GOOD] = theme_legend(INK_GOOD, WHOLE);
    legends[INK_FAIR] = theme_legend(INK_FAIR, FLAWED);
    legends[INK_BAD] = theme_legend(INK_BAD, FAILED);

    GtkWidget *legend =
        ui_row(UI_GAP_LARGE, legends[INK_GOOD], legends[INK_FAIR], legends[INK_BAD], NULL);

    history->card =
        ui_card(_("Recent backups"), ui_column(UI_GAP_SMALL, history->chart, legend, NULL));
    gtk_widget_hide(history->card);
    client_watch(client, refresh, history);
    return ui_owning(history->card, history, history_free);
}
