/* Connecting, listening, and exact reads and writes with a deadline. */
#include "proto/tcp.h"

#include "base/file.h"
#include "base/memory.h"
#include "proto/route.h"
#include "proto/socks.h"

#include <errno.h>
#include <inttypes.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#define SOCKET_FLAGS (SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC)

/* Sets errno if the descriptor does not become ready. */
static bool await(const struct crew *crew, int fd, short events, int64_t timeout_ms)
{
    struct pollfd fds[] = {{.fd = fd, .events = events}, {.fd = crew->stop_fd, .events = POLLIN}};
    int ready = poll(fds, COUNT_OF(fds), (int)timeout_ms);

    errno = ready == 0 ? ETIMEDOUT : ECANCELED;
    return ready > 0 && !fds[1].revents;
}

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

static void prepare(int fd)
{
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 60);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 10);
}

void tcp_watch_closely(int fd)
{
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 10);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 2);
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 3);
}

static struct addrinfo *look_up(const struct endpoint *at, int flags)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags}, *found = NULL;
    char port[8];

    snprintf(port, sizeof port, "%u", at->port);
    errno = getaddrinfo(at->host, port, &hints, &found) == 0 ? 0 : ENXIO;
    return found;
}

static int connect_one(const struct crew *crew, const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCKET_FLAGS, 0), error = 0;
    socklen_t size = sizeof error;

    if (fd < 0 ||
        (connect(fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS) ||
        !await(crew, fd, POLLOUT, TCP_PATIENCE_MS) ||
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) != 0 || (errno = error) != 0)
        file_close(&fd);
    return fd;
}

enum status tcp_connect(const struct crew *crew, const char *route, const char *proxy, int *fd)
{
    const char *first = *proxy ? proxy : route;
    struct endpoint at, beyond;
    struct addrinfo *found =
        route_split(first, &at) && route_split(route, &beyond) ? look_up(&at, 0) : NULL;

    *fd = -1;
    for (const struct addrinfo *each = found; each && *fd < 0; each = each->ai_next)
        *fd = connect_one(crew, each);
    if (*fd < 0)
        status_explain_errno("cannot reach %s%s", first == route ? "" : "the proxy ", first);
    if (found)
        freeaddrinfo(found);
    if (*fd < 0)
        return ST_UNREACHABLE;
    prepare(*fd);
    if (first == route || socks_ask(crew, *fd, &beyond) == ST_OK)
        return ST_OK;
    file_close(fd);
    return fail_within(ST_UNREACHABLE, "cannot reach %s through the proxy", route);
}

static int listen_at(const struct sockaddr *address, socklen_t size)
{
    int fd = socket(address->sa_family, SOCKET_FLAGS, 0);

    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (fd >= 0 && (bind(fd, address, size) != 0 || listen(fd, SOMAXCONN) != 0))
        file_close(&fd);
    return fd;
}

enum status tcp_listen(const char *listen, int *fd)
{
    static const char *const everywhere[] = {"::", "0.0.0.0"};
    struct endpoint at;
    bool valid = route_split(listen, &at), is_any = *listen == '*';

    *fd = -1;
    for (size_t i = 0; valid && *fd < 0 && (i == 0 || (i == 1 && is_any && errno == EAFNOSUPPORT));
         i++) {
        if (is_any)
            snprintf(at.host, sizeof at.host, "%s", everywhere[i]);

        struct addrinfo *found = look_up(&at, AI_NUMERICHOST);

        if (found) {
            *fd = listen_at(found->ai_addr, found->ai_addrlen);
            freeaddrinfo(found);
        }
    }
    return *fd >= 0 ? ST_OK : fail_errno("cannot listen on %s", listen);
}

int tcp_accept(const struct crew *crew, int listener)
{
    while (await(crew, listener, POLLIN, -1)) {
        int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= 0) {
            prepare(fd);
            return fd;
        }
        crew_sleep(crew, 100); /* Out of descriptors, most likely. */
    }
    return -1;
}

struct in6_addr tcp_origin(int fd)
{
    union {
        struct sockaddr_in6 six;
        struct sockaddr_in four;
        struct sockaddr any;
    } peer = {0};
    socklen_t size = sizeof peer;
    struct in6_addr origin = {0};

    if (getpeername(fd, &peer.any, &size) != 0)
        return origin;
    if (peer.any.sa_family == AF_INET)
        memcpy(&origin, &peer.four.sin_addr, sizeof peer.four.sin_addr);
    else
        memcpy(&origin, &peer.six.sin6_addr,
               IN6_IS_ADDR_V4MAPPED(&peer.six.sin6_addr) ? sizeof origin : sizeof origin / 2);
    return origin;
}

enum status tcp_read(const struct crew *crew, int fd, void *out, size_t size, int timeout_ms)
{
    int64_t until_ms = env_steady_ms(crew->env) + timeout_ms;

    for (size_t done = 0; done < size;) {
        int64_t left_ms = until_ms - env_steady_ms(crew->env);
        ssize_t count = await(crew, fd, POLLIN, MAX(left_ms, 0))
                            ? read(fd, (char *)out + done, size - done)
                            : -1;

        if (count == 0)
            return fail(ST_UNREACHABLE, "it hung up");
        if (count < 0 && errno != EAGAIN)
            return (status_explain_errno("it did not answer"), ST_UNREACHABLE);
        done += (size_t)MAX(count, 0);
    }
    return ST_OK;
}

enum status tcp_write(const struct crew *crew, int fd, struct bytes data)
{
    for (size_t done = 0; done < data.size;) {
        ssize_t count = await(crew, fd, POLLOUT, TCP_PATIENCE_MS)
                            ? send(fd, data.data + done, data.size - done, MSG_NOSIGNAL)
                            : -1;

        if (count < 0 && errno != EAGAIN)
            return fail(ST_UNREACHABLE, "it hung up");
        done += (size_t)MAX(count, 0);
    }
    return ST_OK;
}

void local_name_draw(const struct env *env, char name[LOCAL_NAME_BYTES])
{
    snprintf(name, LOCAL_NAME_BYTES, "kith-%d-%016" PRIx64, (int)getpid(),
             env_random_below(env, UINT64_MAX));
}

static socklen_t local_address(const char *name, struct sockaddr_un *out)
{
    *out = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(out->sun_path + 1, name, strlen(name));
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name));
}

enum status local_listen(const char *name, int *fd)
{
    struct sockaddr_un address;
    socklen_t size = local_address(name, &address);

    *fd = listen_at((struct sockaddr *)&address, size);
    return *fd >= 0 ? ST_OK : fail_errno("cannot start a connection");
}

enum status local_connect(const char *name, int *fd)
{
    struct sockaddr_un address;
    socklen_t size = local_address(name, &address);

    *fd = socket(AF_UNIX, SOCKET_FLAGS, 0);
    if (*fd >= 0 && connect(*fd, (struct sockaddr *)&address, size) != 0)
        file_close(fd);
    return *fd >= 0 ? ST_OK : fail(ST_UNREACHABLE, "the listener is busy");
}
