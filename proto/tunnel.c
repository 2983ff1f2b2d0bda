/* Accepts ZeroMQ's one connection, gets through, and splices. */
#include "proto/tunnel.h"

#include "base/file.h"
#include "base/memory.h"
#include "proto/berth.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

struct tunnel {
    struct crew crew;
    char name[LOCAL_NAME_BYTES];
    int listener;
    char *route, *proxy;
    struct throttle *throttle;
    _Atomic uint64_t moved;
    struct failure failure; /* Guarded by the crew's lock. */
};

/* Anyone on this machine can dial an abstract name. */
static int accept_our_own(const struct tunnel *tunnel)
{
    for (int fd; (fd = tcp_accept(&tunnel->crew, tunnel->listener)) >= 0; file_close(&fd)) {
        struct ucred caller = {0};
        socklen_t size = sizeof caller;

        if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &caller, &size) == 0 && caller.pid == getpid())
            return fd;
    }
    return -1;
}

static enum status get_through(const struct tunnel *tunnel, int *fd)
{
    uint8_t token[RELAY_TOKEN_BYTES];
    const char *address = route_address(tunnel->route);
    enum status st = tcp_connect(&tunnel->crew, address, tunnel->proxy, fd);

    if (st == ST_OK && route_token(tunnel->route, token) &&
        (st = berth_call(&tunnel->crew, *fd, token)) != ST_OK)
        status_prefix("the relay at %s", address);
    return st;
}

static void run(void *argument)
{
    struct tunnel *tunnel = argument;
    int inside = accept_our_own(tunnel), outside = -1;
    enum status st = inside < 0 ? ST_INTERRUPTED : get_through(tunnel, &outside);

    pthread_mutex_lock(&tunnel->crew.lock);
    failure_keep(&tunnel->failure, st);
    pthread_mutex_unlock(&tunnel->crew.lock);
    if (st == ST_OK)
        tcp_splice(&tunnel->crew,
                   &(struct splice){outside, inside, false, {tunnel->throttle}, &tunnel->moved});
    file_close(&outside);
    file_close(&inside);
}

enum status tunnel_open(const struct env *env, const char *route, const char *proxy,
                        struct throttle *throttle, struct tunnel **out)
{
    struct tunnel *tunnel = memory_zeroed(1, sizeof *tunnel);
    enum status st = crew_open(&tunnel->crew, env);

    tunnel->listener = -1;
    tunnel->route = memory_string(route);
    tunnel->proxy = memory_string(proxy);
    tunnel->throttle = throttle;
    local_name_draw(env, tunnel->name);
    if (st == ST_OK)
        st = local_listen(tunnel->name, &tunnel->listener);
    if (st == ST_OK && !crew_start(&tunnel->crew, 1, run, tunnel))
        st = fail(ST_IO, "cannot start a thread");
    *out = st == ST_OK ? tunnel : NULL;
    if (st != ST_OK)
        tunnel_close(tunnel);
    return st;
}

void tunnel_close(struct tunnel *tunnel)
{
    if (!tunnel)
        return;
    crew_close(&tunnel->crew);
    file_close(&tunnel->listener);
    free(tunnel->route);
    free(tunnel->proxy);
    free(tunnel);
}

const char *tunnel_name(const struct tunnel *tunnel)
{
    return tunnel->name;
}

uint64_t tunnel_bytes_moved(const struct tunnel *tunnel)
{
    return tunnel->moved;
}

enum status tunnel_status(struct tunnel *tunnel)
{
    pthread_mutex_lock(&tunnel->crew.lock);
    enum status st = failure_raise(&tunnel->failure);
    pthread_mutex_unlock(&tunnel->crew.lock);
    return st;
}
