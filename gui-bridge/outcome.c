/* A spinner or an icon, and a label. */
#include "gui-bridge/outcome.h"

#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    ICON_PIXELS = 20
};

struct outcome {
    GtkWidget *spinner, *icon, *label;
};

GtkWidget *outcome_new(void)
{
    struct outcome *parts = g_new0(struct outcome, 1);

    parts->spinner = gtk_spinner_new();
    parts->icon = ui_icon(NULL, ICON_PIXELS);
    parts->label = ui_wide(ui_text("", NULL));

    GtkWidget *row = ui_row(UI_GAP_SMALL, parts->spinner, parts->icon, parts->label, NULL);

    gtk_widget_hide(row);
    return ui_owning(row, parts, g_free);
}

static void say(GtkWidget *outcome, const char *icon, const char *text)
{
    const struct outcome *parts = ui_owned(outcome);

    g_object_set(parts->spinner, "visible", !icon, "active", !icon && text, NULL);
    g_object_set(parts->icon, "visible", icon != NULL, "icon-name", icon, NULL);
    ui_set_text(parts->label, text);
    gtk_widget_set_visible(outcome, text != NULL);
}

void outcome_clear(GtkWidget *outcome)
{
    say(outcome, NULL, NULL);
}

void outcome_busy(GtkWidget *outcome, const char *text)
{
    say(outcome, NULL, text);
}

void outcome_good(GtkWidget *outcome, const char *text)
{
    say(outcome, "kith-safe", text);
}

void outcome_bad(GtkWidget *outcome, const char *text)
{
    say(outcome, "kith-attention", text);
}

void outcome_warn(GtkWidget *outcome, const struct reply *reply)
{
    g_autofree char *text = reply->error ? NULL : words_lines(reply->warnings);

    outcome_bad(outcome, text);
}

bool outcome_failed(GtkWidget *outcome, const struct reply *reply, const char *lead)
{
    g_autofree char *text = reply->error ? words_failure(lead, reply) : NULL;

    outcome_bad(outcome, text);
    return reply->error != NULL;
}
