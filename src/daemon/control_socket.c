/* Binding in a folder of any depth, and checking callers. */
#include "src/daemon/control_socket.h"

#include "base/file.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define SOCKET_FILE "control.sock"

enum {
    BACKLOG = 64
};

/* Nobody can connect before listen(), and by then the mode is right whatever the umask. */
enum status control_socket_listen(int dir, int *fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    /* An address is too short for the home's own path. */
    snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/" SOCKET_FILE, dir);
    unlinkat(dir, SOCKET_FILE, 0);
    *fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (*fd >= 0 && bind(*fd, (struct sockaddr *)&address, sizeof address) == 0 &&
        fchmodat(dir, SOCKET_FILE, 0600, 0) == 0 && listen(*fd, BACKLOG) == 0)
        return ST_OK;

    enum status st = fail_errno("cannot make " SOCKET_FILE " in the home");

    control_socket_close(dir, fd);
    return st;
}

void control_socket_close(int dir, int *fd)
{
    if (*fd >= 0)
        unlinkat(dir, SOCKET_FILE, 0);
    file_close(fd);
}

enum status control_socket_accept(int listener, int *fd)
{
    struct ucred caller;
    socklen_t size = sizeof caller;

    *fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (*fd < 0)
        return errno == EAGAIN || errno == ECONNABORTED ? ST_MISSING
                                                        : fail_errno("cannot accept a client");
    if (getsockopt(*fd, SOL_SOCKET, SO_PEERCRED, &caller, &size) != 0 || caller.uid != geteuid())
        return fail(ST_DENIED, "this daemon answers only its own user");
    return ST_OK;
}
