/* kith-tray: the options, the one instance for each home, and the actions that menu, window and
 * notifications share. */
#include "config.h"
#include "gui-bridge/consent.h"
#include "gui-bridge/identity.h"
#include "gui-bridge/indicator.h"
#include "gui-bridge/launcher.h"
#include "gui-bridge/mood.h"
#include "gui-bridge/notifier.h"
#include "gui-bridge/theme.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/window.h"
#include "gui-bridge/words.h"

#include <locale.h>
#include <stdlib.h>

enum {
    EXIT_USAGE = 2,
    CARRY_ON = -1
};

struct tray {
    GtkApplication *application;
    char *home;
    struct client *client;
    struct indicator *indicator;
    struct notifier *notifier;
    GtkWidget *window;
    char *emptied_job; /* The one that the user is being asked about. */
    bool has_looked_for_daemon;
};

static void on_done(void *data, const struct reply *reply)
{
    const struct tray *tray = data;
    bool has_failed = reply->error && !g_str_equal(reply->error, "cancelled");
    g_autofree char *text = has_failed ? words_failure(_("That did not work."), reply) : NULL;

    window_complain(tray->window, text);
}

static void on_show(struct tray *tray, GVariant *page)
{
    window_show(tray->window, g_variant_get_string(page, NULL));
}

static void back_up(void *data)
{
    struct tray *tray = data;

    client_call(tray->client, "backup", NULL, on_done, tray);
}

static void on_backup(struct tray *tray)
{
    window_complain(tray->window, NULL);
    if (field_count(client_status(tray->client), "jobs"))
        consent_ask(tray->window, tray->client, back_up, tray);
    else
        window_show(tray->window, "folders");
}

static void back_up_emptied(void *data)
{
    struct tray *tray = data;

    client_call(tray->client, "backup",
                json_pack("{ss sb}", "job", tray->emptied_job, "confirm_shrinkage", true), on_done,
                tray);
}

static void on_emptied_confirmed(void *data)
{
    struct tray *tray = data;

    consent_ask(tray->window, tray->client, back_up_emptied, tray);
}

static void on_emptied(struct tray *tray, GVariant *job)
{
    const char *cost = _("Kith then backs the folder up as it is now. The files that have gone "
                         "from it leave your backup too, as older backups are dropped.");

    g_free(tray->emptied_job);
    tray->emptied_job = g_variant_dup_string(job, NULL);
    ui_confirm(tray->window, _("Is it meant to be empty?"), _("_Back it up as it is"),
               ui_text(cost, NULL), on_emptied_confirmed, tray);
}

static void on_pause(struct tray *tray)
{
    client_call(tray->client, "pause", NULL, on_done, tray);
}

static void resume(void *data)
{
    struct tray *tray = data;

    client_call(tray->client, "resume", NULL, on_done, tray);
}

static void on_resume(struct tray *tray)
{
    if (mood_has_paused_job(tray->client)) /* Without a status, its commands are not known. */
        consent_ask(tray->window, tray->client, resume, tray);
}

static void on_accept(struct tray *tray)
{
    window_ask_to_accept(tray->window, NULL);
}

static void on_start(struct tray *tray)
{
    launcher_start((struct launch){.home = tray->home, .client = tray->client});
    window_expect_daemon(tray->window);
}

static void on_close(struct tray *tray)
{
    gtk_widget_hide(tray->window);
}

static void on_quit(struct tray *tray)
{
    g_application_quit(G_APPLICATION(tray->application));
}

static void add_actions(struct tray *tray)
{
    static const struct {
        const char *name, *parameter, *key;
        GCallback activated;
    } actions[] = {
        {"show", "s", NULL, G_CALLBACK(on_show)},
        {"backup", NULL, "<Control>b", G_CALLBACK(on_backup)},
        {"emptied", "s", NULL, G_CALLBACK(on_emptied)},
        {"pause", NULL, NULL, G_CALLBACK(on_pause)},
        {"resume", NULL, NULL, G_CALLBACK(on_resume)},
        {"accept", NULL, NULL, G_CALLBACK(on_accept)},
        {"start", NULL, NULL, G_CALLBACK(on_start)},
        {"close", NULL, "<Control>w", G_CALLBACK(on_close)},
        {"quit", NULL, "<Control>q", G_CALLBACK(on_quit)},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(actions); i++) {
        g_autoptr(GSimpleAction) action =
            g_simple_action_new(actions[i].name, (const GVariantType *)actions[i].parameter);
        g_autofree char *name = g_strconcat("app.", actions[i].name, NULL);

        g_signal_connect_swapped(action, "activate", actions[i].activated, tray);
        g_action_map_add_action(G_ACTION_MAP(tray->application), G_ACTION(action));
        if (actions[i].key)
            gtk_application_set_accels_for_action(tray->application, name,
                                                  (const char *[]){actions[i].key, NULL});
    }
}

static void enable(const struct tray *tray, const char *name, bool is_enabled)
{
    GAction *action = g_action_map_lookup_action(G_ACTION_MAP(tray->application), name);

    g_simple_action_set_enabled(G_SIMPLE_ACTION(action), is_enabled);
}

static void on_start_declined(void *window)
{
    window_expect_no_daemon(window);
}

static void refresh(void *data)
{
    struct tray *tray = data;
    const struct client *client = tray->client;

    /* Only at first: later on, whoever has stopped the daemon may have meant to. */
    if (!tray->has_looked_for_daemon && !client_state(client) && !client_refusal(client))
        launcher_start((struct launch){tray->home, client, on_start_declined, tray->window});
    tray->has_looked_for_daemon = true;
    enable(tray, "backup", client_status(client) && !mood_is_backing_up(client));
    enable(tray, "pause", field_count(client_status(client), "jobs") > 0);
    notifier_update(tray->notifier, client_state(client), window_is_in_assistant(tray->window));
}

static void on_startup(GApplication *application, struct tray *tray)
{
    theme_load();
    add_actions(tray);
    tray->client = client_new(tray->home);
    tray->notifier = notifier_new(application);
    tray->indicator = indicator_new(tray->client, G_ACTION_GROUP(application));
    tray->window = window_new(tray->application, tray->client);
    client_watch(tray->client, refresh, tray);
}

static void on_shutdown(const struct tray *tray)
{
    client_free(tray->client);
    indicator_free(tray->indicator);
    notifier_free(tray->notifier);
}

/* Runs in the first instance, also for later ones. */
static int on_command_line(struct tray *tray, GApplicationCommandLine *line)
{
    GVariantDict *options = g_application_command_line_get_options_dict(line);
    g_autofree const char **links = NULL;

    if (g_variant_dict_lookup(options, G_OPTION_REMAINING, "^a&ay", &links) && links[0])
        window_ask_to_accept(tray->window, links[0]);
    else if (!g_variant_dict_contains(options, "background"))
        window_show(tray->window, NULL);
    return EXIT_SUCCESS;
}

static void choose_home(struct tray *tray, const char *given)
{
    g_autofree char *usual = launcher_usual_home();

    tray->home = given && *given ? g_canonicalize_filename(given, NULL) : g_strdup(usual);
    if (!g_str_equal(tray->home, usual)) {
        g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, tray->home, -1);
        g_autofree char *id = g_strdup_printf("%s.Home%.16s", APPLICATION_ID, digest);

        g_application_set_application_id(G_APPLICATION(tray->application), id);
    }
}

static bool is_link(const char *argument)
{
    return g_ascii_strncasecmp(argument, "kith:", strlen("kith:")) == 0;
}

static int on_local_options(struct tray *tray, GVariantDict *options)
{
    const char *home = g_getenv("KITH_HOME");
    g_autofree const char **links = NULL;

    if (g_variant_dict_contains(options, "version")) {
        g_print("%s\n", PACKAGE_STRING);
        return EXIT_SUCCESS;
    }
    if (g_variant_dict_lookup(options, G_OPTION_REMAINING, "^a&ay", &links) && links[0] &&
        (links[1] || !is_link(links[0]))) {
        g_printerr("kith-tray: %s\n", _("the only argument that it takes is one kith:// link"));
        return EXIT_USAGE;
    }
    g_variant_dict_lookup(options, "home", "^&ay", &home);
    choose_home(tray, home);
    return CARRY_ON;
}

static const GOptionEntry OPTIONS[] = {
    {"home", 0, 0, G_OPTION_ARG_FILENAME, NULL, N_("Use this home, not the usual one"), N_("DIR")},
    {"background", 0, 0, G_OPTION_ARG_NONE, NULL, N_("Show only the icon in the tray"), NULL},
    {"version", 0, 0, G_OPTION_ARG_NONE, NULL, N_("Print the version"), NULL},
    {G_OPTION_REMAINING, 0, 0, G_OPTION_ARG_FILENAME_ARRAY, NULL, NULL, N_("[kith://LINK]")},
    {0},
};

/* Returns a copy. An invitation is a secret, and every user can read the original in /proc. */
static char **take_arguments(char **argv)
{
    char **copy = g_strdupv(argv);

    for (; *argv; argv++)
        if (is_link(*argv))
            memset(*argv, 0, strlen(*argv));
    return copy;
}

int main(int argc, char **argv)
{
    g_auto(GStrv) arguments = take_arguments(argv);
    struct tray tray = {0};

    setlocale(LC_ALL, "");
    bindtextdomain(TEXT_DOMAIN, LOCALE_FOLDER);
    bind_textdomain_codeset(TEXT_DOMAIN, "UTF-8");
    textdomain(TEXT_DOMAIN);
    g_set_application_name("Kith");
    tray.application = gtk_application_new(APPLICATION_ID, G_APPLICATION_HANDLES_COMMAND_LINE);
    g_application_add_main_option_entries(G_APPLICATION(tray.application), OPTIONS);
    g_signal_connect_swapped(tray.application, "handle-local-options", G_CALLBACK(on_local_options),
                             &tray);
    g_signal_connect(tray.application, "startup", G_CALLBACK(on_startup), &tray);
    g_signal_connect_swapped(tray.application, "shutdown", G_CALLBACK(on_shutdown), &tray);
    g_signal_connect_swapped(tray.application, "command-line", G_CALLBACK(on_command_line), &tray);

    int status = g_application_run(G_APPLICATION(tray.application), argc, arguments);

    g_object_unref(tray.application);
    g_free(tray.emptied_job);
    g_free(tray.home);
    return status;
}
