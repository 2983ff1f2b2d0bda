/* A StatusNotifierItem, through Ayatana's library. */
#include "gui-bridge/indicator.h"

#include "gui-bridge/identity.h"
#include "gui-bridge/mood.h"
#include "gui-bridge/words.h"

#include <libayatana-appindicator/app-indicator.h>

struct indicator {
    struct client *client;
    AppIndicator *item;
    GtkWidget *headline, *detail, *absences, *pause, *resume;
};

static GtkWidget *add(GtkWidget *menu, GtkWidget *item)
{
    gtk_menu_shell_append(GTK_MENU_SHELL(menu), item);
    gtk_widget_show(item);
    return item;
}

static GtkWidget *add_words(GtkWidget *menu)
{
    GtkWidget *item = gtk_menu_item_new_with_label("");

    gtk_widget_set_sensitive(item, FALSE);
    return add(menu, item);
}

static GtkWidget *add_action(GtkWidget *menu, const char *label, const char *action)
{
    GtkWidget *item = gtk_menu_item_new_with_mnemonic(label);

    gtk_actionable_set_detailed_action_name(GTK_ACTIONABLE(item), action);
    return add(menu, item);
}

static GtkMenu *build_menu(struct indicator *indicator, GActionGroup *actions)
{
    GtkWidget *menu = gtk_menu_new();

    gtk_widget_insert_action_group(menu, "app", actions);
    indicator->headline = add_words(menu);
    indicator->detail = add_words(menu);
    indicator->absences = add_words(menu);
    add(menu, gtk_separator_menu_item_new());
    add_action(menu, _("_Open Kith"), "app.show::overview");
    add_action(menu, _("_Back up now"), "app.backup");
    indicator->pause = add_action(menu, _("_Pause"), "app.pause");
    indicator->resume = add_action(menu, _("Res_ume"), "app.resume");
    add_action(menu, _("_Restore…"), "app.show::restore");
    add(menu, gtk_separator_menu_item_new());
    add_action(menu, _("_Invite a friend…"), "app.show::invite");
    add_action(menu, _("_Accept an invitation…"), "app.accept");
    add(menu, gtk_separator_menu_item_new());
    add_action(menu, _("_Quit (backups go on)"), "app.quit");
    return GTK_MENU(menu);
}

/* Each change is a message to the panel, so none is made in vain. */
static void set_words(GtkWidget *item, const char *words)
{
    gtk_widget_set_visible(item, words != NULL);
    if (words && !g_str_equal(words, gtk_menu_item_get_label(GTK_MENU_ITEM(item))))
        gtk_menu_item_set_label(GTK_MENU_ITEM(item), words);
}

static void refresh(void *data)
{
    const struct indicator *indicator = data;
    const struct client *client = indicator->client;
    g_autofree char *detail = mood_detail(client);
    g_autofree char *absences = mood_absences(client);
    bool is_paused = field_flag(client_state(client), "paused");

    app_indicator_set_icon_full(indicator->item, mood_icon(mood_of(client)), mood_headline(client));
    set_words(indicator->headline, mood_headline(client));
    set_words(indicator->detail, detail);
    set_words(indicator->absences, absences);
    gtk_widget_set_visible(indicator->pause, !is_paused);
    gtk_widget_set_visible(indicator->resume, mood_has_paused_job(client));
}

struct indicator *indicator_new(struct client *client, GActionGroup *actions)
{
    struct indicator *indicator = g_new0(struct indicator, 1);

    indicator->client = client;
    indicator->item = app_indicator_new_with_path(
        "kith", APPLICATION_ID, APP_INDICATOR_CATEGORY_SYSTEM_SERVICES, ICON_FOLDER);
    app_indicator_set_title(indicator->item, "Kith");
    app_indicator_set_menu(indicator->item, build_menu(indicator, actions));
    app_indicator_set_status(indicator->item, APP_INDICATOR_STATUS_ACTIVE);
    client_watch(client, refresh, indicator);
    return indicator;
}

void indicator_free(struct indicator *indicator)
{
    if (indicator)
        g_object_unref(indicator->item);
    g_free(indicator);
}
