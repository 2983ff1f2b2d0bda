/* The daemon's loop, and the lock that makes it the only one of its home. */
#include "src/daemon/serve.h"

#include "base/file.h"
#include "base/path.h"
#include "src/daemon/control_socket.h"
#include "src/daemon/herald.h"
#include "src/daemon/host.h"
#include "src/daemon/scheduler.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define DAEMON_LOCK "daemon.lock"

enum {
    LOCK_WAIT_MS = 200, /* Someone who only looks at the lock holds it for an instant. */
    AWAIT_HOME_MS = 250,
    AWAIT_MENDING_MS = 2000,
};

struct daemon {
    const struct env *env;
    const struct serve_options *options;
    char *path;
    int dir, lock;
    struct control *control;
    struct home *home;
    struct host *host;
};

static enum status take_home(struct daemon *daemon)
{
    const struct serve_options *options = daemon->options;
    enum status st = path_absolute(options->home_path, &daemon->path);

    if (st == ST_OK && !options->is_patient)
        st = home_open(daemon->env, daemon->path, &daemon->home);
    if (st == ST_OK)
        st = folder_make(daemon->env, AT_FDCWD, daemon->path, 0700, &daemon->dir);
    if (st == ST_OK)
        st = file_lock_within(daemon->env, daemon->dir, DAEMON_LOCK, LOCK_WAIT_MS, &daemon->lock);
    if (st == ST_OK && ftruncate(daemon->lock, 0) != 0)
        st = fail_errno("cannot write " DAEMON_LOCK);
    return st == ST_CONFLICT ? fail(st, "`kith serve` is running already for %s", daemon->path)
                             : st;
}

/* Why it is not listening, or "". The tray is told, and other commands find it in the lock file.
 * Returns whether that is news. */
static bool set_trouble(struct daemon *daemon, const char *text)
{
    if (!control_set_trouble(daemon->control, text))
        return false;
    if (ftruncate(daemon->lock, 0) != 0 || pwrite(daemon->lock, text, strlen(text), 0) < 0)
        env_note(daemon->env, NOTE_DETAIL, "cannot write " DAEMON_LOCK ": %s", strerror(errno));
    return true;
}

/* Hosting matters more than the socket, unless the socket is how the home is to be set up. */
static enum status open_control(struct daemon *daemon)
{
    struct control_options options = {.env = daemon->env,
                                      .dir = daemon->dir,
                                      .listener = -1,
                                      .home_path = daemon->path,
                                      .program = daemon->options->program,
                                      .setup_flags = &daemon->options->setup_flags};
    enum status st = control_socket_listen(daemon->dir, &options.listener);

    if (st != ST_OK && daemon->options->is_patient)
        return st;
    if (st != ST_OK)
        env_note(daemon->env, NOTE_WARNING, "the tray cannot connect: %s", status_text());
    return control_open(&options, &daemon->control);
}

static enum status try_to_host(struct daemon *daemon)
{
    home_close(daemon->home);

    enum status st = home_open(daemon->env, daemon->path, &daemon->home);

    return st == ST_OK ? host_open(daemon->home, &daemon->host) : st;
}

/* There is no host afterwards if we have been asked to stop. */
static void wait_to_host(struct daemon *daemon)
{
    for (bool is_first = true; env_check_stop(daemon->env) == ST_OK; is_first = false) {
        bool is_set_up = home_is_set_up(daemon->dir);

        if (is_set_up && try_to_host(daemon) == ST_OK)
            return;
        if (set_trouble(daemon, is_set_up ? status_text() : "") && is_set_up)
            env_note(daemon->env, NOTE_WARNING, "%s", status_text());
        if (is_first)
            daemon->options->announce(NULL);
        poll(NULL, 0, is_set_up ? AWAIT_MENDING_MS : AWAIT_HOME_MS);
    }
}

static void work(struct daemon *daemon)
{
    const char *program = daemon->options->program;
    struct scheduler *scheduler = scheduler_new(daemon->home, program, daemon->control);
    struct herald herald = {.home = daemon->home, .program = program};

    daemon->options->announce(daemon->home);
    while (env_check_stop(daemon->env) == ST_OK) {
        bool changed = host_notice_changes(daemon->host);

        set_trouble(daemon, host_trouble(daemon->host));
        scheduler_tick(scheduler, changed);
        herald_tick(&herald, changed);
        host_work(daemon->host);
    }
    host_close(daemon->host);
    herald_end(&herald);
    scheduler_free(scheduler);
}

enum status serve(const struct env *env, const struct serve_options *options, struct home **home)
{
    struct daemon daemon = {env, options, .dir = -1, .lock = -1};
    enum status st = take_home(&daemon);

    if (st == ST_OK)
        st = open_control(&daemon);
    if (st == ST_OK && options->is_patient)
        wait_to_host(&daemon);
    else if (st == ST_OK)
        st = host_open(daemon.home, &daemon.host);
    if (daemon.host)
        work(&daemon);
    control_close(daemon.control);
    file_close(&daemon.lock);
    file_close(&daemon.dir);
    free(daemon.path);
    *home = daemon.home;
    return st;
}

bool serve_is_running(const struct home *home)
{
    int fd = -1;
    enum status st = file_lock(home->env, home->dir, DAEMON_LOCK, LOCK_SH | LOCK_NB, &fd);

    file_close(&fd);
    return st == ST_CONFLICT;
}

bool serve_has_trouble(const struct home *home, struct buffer *why)
{
    return file_load(home->dir, DAEMON_LOCK, STATUS_TEXT_MAX, why) == ST_OK && why->size > 0;
}
