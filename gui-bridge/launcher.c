/* Through the user's service manager where that knows the home, and otherwise directly. */
#include "gui-bridge/launcher.h"

#include <gio/gio.h>
#include <unistd.h>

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

static void on_service_started(GObject *systemctl, GAsyncResult *result, void *home)
{
    if (!g_subprocess_wait_check_finish(G_SUBPROCESS(systemctl), result, NULL))
        start_directly(home);
    g_free(home);
}

void launcher_start(const char *home)
{
    g_autofree char *usual = launcher_usual_home();
    g_autoptr(GSubprocess) systemctl = NULL;

    if (g_str_equal(home, usual))
        systemctl = g_subprocess_new(G_SUBPROCESS_FLAGS_STDERR_SILENCE, NULL, "systemctl", "--user",
                                     "enable", "--now", "kith.service", NULL);
    if (systemctl)
        g_subprocess_wait_check_async(systemctl, NULL, on_service_started, g_strdup(home));
    else
        start_directly(home);
}
