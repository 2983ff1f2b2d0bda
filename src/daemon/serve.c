/* The daemon's loop, and the lock that makes it the only one of its home. */
#include "src/daemon/serve.h"

#include "base/file.h"
#include "src/daemon/herald.h"
#include "src/daemon/host.h"
#include "src/daemon/scheduler.h"

#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#define DAEMON_LOCK "daemon.lock"

enum {
    LOCK_ATTEMPTS = 20
};

/* Someone who only looks at the lock holds it for an instant. */
static enum status lock_home(const struct home *home, int *fd)
{
    for (unsigned attempt = 1;; attempt++) {
        enum status st = file_lock(home->env, home->dir, DAEMON_LOCK, LOCK_EX | LOCK_NB, fd);

        if (st != ST_CONFLICT)
            return st;
        if (attempt == LOCK_ATTEMPTS)
            return fail(st, "`kith serve` is running already for %s", home->path);
        nanosleep(&(struct timespec){.tv_nsec = 10000000}, NULL);
    }
}

enum status serve(struct home *home, const char *program, void (*ready)(void *context),
                  void *context)
{
    struct scheduler *scheduler = scheduler_new(home, program);
    struct herald herald = {.home = home, .program = program};
    struct host *host = NULL;
    int lock = -1;
    enum status st = lock_home(home, &lock);

    if (st == ST_OK)
        st = host_open(home, &host);
    if (st == ST_OK)
        ready(context);
    while (st == ST_OK && env_check_stop(home->env) == ST_OK) {
        bool changed = host_notice_changes(host);

        scheduler_tick(scheduler, changed);
        herald_tick(&herald, changed);
        host_work(host);
    }
    host_close(host);
    herald_end(&herald);
    scheduler_free(scheduler);
    file_close(&lock);
    return st;
}

bool serve_is_running(const struct home *home)
{
    int fd = -1;
    enum status st = file_lock(home->env, home->dir, DAEMON_LOCK, LOCK_SH | LOCK_NB, &fd);

    file_close(&fd);
    return st == ST_CONFLICT;
}
