/* Through the user's service manager where that knows the home, and otherwise directly. */
#include "gui-bridge/launcher.h"

#include <gio/gio.h>
#include <unistd.h>

#define SERVICE "kith.service"

enum {
    SOCKET_PATIENCE_MS = 3000
};

char *launcher_usual_home(void)
{
    return g_build_filename(g_get_user_data_dir(), "kith", NULL);
}

/* The one beside this program, which is of the same version, or else any. */
static char *find_kith(void)
{
    g_autofree char *self = g_file_read_link("/proc/self/exe", NULL);
    g_autofree char *folder = g_path_get_dirname(self ? self : "/");
    g_autofree char *beside = g_build_filename(folder, "kith", NULL);

    return g_strdup(g_file_test(beside, G_FILE_TEST_IS_EXECUTABLE) ? beside : "kith");
}

static void leave_session(G_GNUC_UNUSED void *data)
{
    setsid();
}

static void start_directly(const char *home)
{
    g_autofree char *kith = find_kith();
    g_autoptr(GError) error = NULL;
    const char *argv[] = {kith, "--home", home, "serve", "--setup", NULL};

    if (!g_spawn_async("/", (char **)argv, NULL, G_SPAWN_SEARCH_PATH | G_SPAWN_STDOUT_TO_DEV_NULL,
                       leave_session, NULL, NULL, &error))
        g_warning("%s", error->message);
}

/* Each of the steps below hands `launch` on to the next, and this last one frees it. */
static gboolean start_unless_running(void *data)
{
    g_autofree struct launch *launch = data;

    if (!client_is_connected(launch->client) && !client_refusal(launch->client))
        start_directly(launch->home);
    return G_SOURCE_REMOVE;
}

/* A service that has started may yet serve another home. */
static void on_service_started(GObject *systemctl, GAsyncResult *result, void *launch)
{
    bool has_started = g_subprocess_wait_check_finish(G_SUBPROCESS(systemctl), result, NULL);

    g_timeout_add(has_started ? SOCKET_PATIENCE_MS : 0, start_unless_running, launch);
}

/* `option` may be NULL. So is the result, where there is no systemctl. */
static GSubprocess *run_systemctl(const char *verb, const char *option)
{
    return g_subprocess_new(G_SUBPROCESS_FLAGS_STDOUT_PIPE | G_SUBPROCESS_FLAGS_STDERR_SILENCE,
                            NULL, "systemctl", "--user", verb, SERVICE, option, NULL);
}

static void on_service_known(GObject *query, GAsyncResult *result, void *data)
{
    struct launch *launch = data;
    g_autofree char *key = g_build_filename(launch->home, "key", NULL);
    bool is_asked = !launch->declined;
    bool may_enable = is_asked || !g_file_test(key, G_FILE_TEST_EXISTS);
    g_autofree char *setting = NULL;

    g_subprocess_communicate_utf8_finish(G_SUBPROCESS(query), result, &setting, NULL, NULL);
    if (setting && !is_asked &&
        (g_str_has_prefix(setting, "masked") ||
         (g_str_has_prefix(setting, "disabled") && !may_enable))) {
        launch->declined(launch->data);
        g_free(launch);
        return;
    }

    g_autoptr(GSubprocess) systemctl =
        may_enable ? run_systemctl("enable", "--now") : run_systemctl("start", NULL);

    if (systemctl)
        g_subprocess_wait_check_async(systemctl, NULL, on_service_started, launch);
    else
        start_unless_running(launch);
}

void launcher_start(struct launch launch)
{
    g_autofree char *usual = launcher_usual_home();
    g_autoptr(GSubprocess) query =
        g_str_equal(launch.home, usual) ? run_systemctl("is-enabled", NULL) : NULL;

    if (query)
        g_subprocess_communicate_utf8_async(query, NULL, NULL, on_service_known,
                                            g_memdup2(&launch, sizeof launch));
    else
        start_directly(launch.home);
}
