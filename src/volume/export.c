/* Making the socket, finding the plugin, starting nbdkit, and passing on the plugin's reports. */
#include "src/volume/export.h"

#include "base/file.h"
#include "base/memory.h"

#include <errno.h>
#include <libgen.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define PLUGIN_NAME "nbdkit-kith-plugin.so"

enum {
    /* Where nbdkit expects a socket that is passed to it. */
    LISTENER_FD = 3,
    LOOK_MS = 200,
    DEATH_LOOKS = 10,
    EXIT_NOT_RUN = 127,
};

/* Beside the program in a build tree, and otherwise where it is installed, or was moved with it. */
static enum status find_plugin(char **out)
{
    char *program = realpath("/proc/self/exe", NULL);
    const char *dir = program ? dirname(program) : ".";
    char *places[] = {memory_printf("%s/" PLUGIN_NAME, dir),
                      memory_printf("%s/../lib/kith/" PLUGIN_NAME, dir),
                      memory_string(PLUGIN_DIR "/" PLUGIN_NAME)};

    *out = NULL;
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        if (!*out && access(places[i], R_OK) == 0)
            *out = memory_string(places[i]);
        free(places[i]);
    }
    free(program);
    return *out ? ST_OK
                : fail(ST_IO,
                       "there is no " PLUGIN_DIR "/" PLUGIN_NAME "; was Kith built without NBD?");
}

static bool is_dead(const struct sockaddr_un *address)
{
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool is_refused = connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
                      errno == ECONNREFUSED;

    file_close(&probe);
    return is_refused;
}

/* Only a socket that nobody listens on is what a killed run has left. */
static enum status clear_way(const struct sockaddr_un *address)
{
    struct stat facts;

    if (lstat(address->sun_path, &facts) != 0)
        return ST_OK;
    if (!S_ISSOCK(facts.st_mode))
        return fail(ST_USAGE, "%s exists, and is not a socket", address->sun_path);

    for (unsigned looks = 1; !is_dead(address); looks++) { /* nbdkit outlives us by a moment. */
        if (looks == DEATH_LOOKS)
            return fail(ST_USAGE, "another process is listening on %s", address->sun_path);
        poll(NULL, 0, LOOK_MS);
    }
    return unlink(address->sun_path) == 0 ? ST_OK
                                          : fail_errno("cannot remove %s", address->sun_path);
}

static enum status listen_on(const char *path, int *fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (!*path || strlen(path) >= sizeof address.sun_path)
        return fail(ST_USAGE, "the path of a socket has 1 to %zu bytes",
                    sizeof address.sun_path - 1);
    memcpy(address.sun_path, path, strlen(path));

    enum status st = clear_way(&address);
    mode_t mask = umask(0177);

    if (st == ST_OK && ((*fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) < 0 ||
                        bind(*fd, (struct sockaddr *)&address, sizeof address) != 0 ||
                        listen(*fd, SOMAXCONN) != 0))
        st = fail_errno("cannot listen on %s", path);
    umask(mask);
    return st;
}

/* If we are killed, so is nbdkit, which is as safe as any kill. */
static _Noreturn void become_nbdkit(char *const *argv, int listener, int report, pid_t parent)
{
    char pid[24];

    listener = fcntl(listener, F_DUPFD_CLOEXEC, EXPORT_REPORT_FD + 1);
    report = fcntl(report, F_DUPFD_CLOEXEC, EXPORT_REPORT_FD + 1);
    snprintf(pid, sizeof pid, "%d", (int)getpid());
    if (dup2(listener, LISTENER_FD) >= 0 && dup2(report, EXPORT_REPORT_FD) >= 0 &&
        prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
        setenv("LISTEN_FDS", "1", true) == 0 && setenv("LISTEN_PID", pid, true) == 0)
        execvp(argv[0], argv);
    _exit(EXIT_NOT_RUN);
}

static enum status start_nbdkit(const struct export_plan *plan, char *plugin, int listener,
                                pid_t *child, int *report)
{
    char program[] = "nbdkit", foreground[] = "--foreground", reports[] = "report=true";
    char **argv = memory_zeroed(plan->settings.count + 5, sizeof *argv), **next = argv;
    pid_t parent = getpid();
    int ends[2] = {-1, -1};
    enum status st = ST_OK;

    *next++ = program;
    *next++ = foreground;
    *next++ = plugin;
    *next++ = reports;
    for (size_t i = 0; i < plan->settings.count; i++)
        *next++ = plan->settings.items[i];
    if (pipe2(ends, O_CLOEXEC) != 0 || (*child = fork()) < 0)
        st = fail_errno("cannot start nbdkit");
    else if (*child == 0)
        become_nbdkit(argv, listener, ends[1], parent);
    file_close(&ends[1]);
    *report = ends[0];
    free(argv);
    return st;
}

struct listening {
    const struct env *env;
    const struct export_plan *plan;
    bool has_ended;
    struct failure outcome;
};

static void take_record(struct listening *listening, const char *record)
{
    int code = record[0] && record[1] ? record[1] - 'a' : -1;

    if (record[0] == EXPORT_READY) {
        listening->plan->ready(listening->plan->context);
    } else if (record[0] == EXPORT_NOTE && code >= NOTE_WARNING && code <= NOTE_DETAIL) {
        env_note(listening->env, (enum note_level)code, "%s", record + 2);
    } else if (record[0] == EXPORT_END && code >= ST_OK && code <= ST_INTERRUPTED) {
        listening->has_ended = true;
        failure_keep(&listening->outcome, fail(code, "%s", record + 2));
    }
}

static void listen_to_plugin(struct listening *listening, pid_t child, int report)
{
    struct buffer record = {0};
    bool has_passed_on = false;
    char chunk[4096];

    for (ssize_t size = -1; size != 0;) {
        if (!has_passed_on && env_check_stop(listening->env) != ST_OK)
            has_passed_on = kill(child, SIGTERM) == 0;
        size = poll(&(struct pollfd){.fd = report, .events = POLLIN}, 1, LOOK_MS) > 0
                   ? read(report, chunk, sizeof chunk)
                   : -1;
        for (ssize_t i = 0; i < size; i++) {
            buffer_u8(&record, (uint8_t)chunk[i]);
            if (!chunk[i]) {
                take_record(listening, (const char *)record.data);
                record.size = 0;
            }
        }
    }
    buffer_free(&record);
}

static enum status await_nbdkit(const struct env *env, const struct export_plan *plan, pid_t child,
                                int report)
{
    struct listening listening = {.env = env, .plan = plan};
    int status = 0;

    listen_to_plugin(&listening, child, report);
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    if (listening.has_ended)
        return failure_raise(&listening.outcome);
    if (env_check_stop(env) != ST_OK)
        return ST_INTERRUPTED;
    if (WIFSIGNALED(status))
        return fail(ST_IO, "nbdkit was ended by signal %d", WTERMSIG(status));
    if (WEXITSTATUS(status) == EXIT_NOT_RUN)
        return fail(ST_IO, "cannot run nbdkit; is it installed?");
    return fail(ST_IO, "nbdkit failed with exit status %d", WEXITSTATUS(status));
}

enum status export_run(const struct env *env, const struct export_plan *plan)
{
    int listener = -1, report = -1;
    char *plugin = NULL;
    pid_t child;
    enum status st = find_plugin(&plugin);

    if (st == ST_OK)
        st = listen_on(plan->socket, &listener);

    bool has_socket = st == ST_OK;

    if (st == ST_OK)
        st = start_nbdkit(plan, plugin, listener, &child, &report);
    file_close(&listener);
    if (st == ST_OK)
        st = await_nbdkit(env, plan, child, report);
    if (has_socket)
        unlink(plan->socket);
    file_close(&report);
    free(plugin);
    return st;
}
