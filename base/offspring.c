/* The kernel's lists of children, and descriptors for processes. */
#include "base/offspring.h"

#include "base/file.h"
#include "base/memory.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Appends their ids, each followed by a space. Only the first thread's count. */
static void list_children(pid_t parent, struct buffer *out)
{
    char *path = memory_printf("/proc/%d/task/%d/children", parent, parent);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t count = fd < 0 ? 0 : read(fd, buffer_reserve(out, KIB), KIB);

    out->size += (size_t)MAX(count, 0);
    file_close(&fd);
    free(path);
}

void offspring_gather(struct offspring *offspring, pid_t parent)
{
    struct buffer ids = {0};

    list_children(parent, &ids);
    for (size_t at = 0; at < ids.size && offspring->count < OFFSPRING_MAX; at++) {
        const char *text = buffer_text(&ids);
        char *end;
        pid_t pid = (pid_t)strtol(text + at, &end, 10);
        int fd = *end == ' ' ? (int)syscall(SYS_pidfd_open, pid, 0) : -1;

        at = (size_t)(end - text);
        if (fd >= 0) {
            offspring->fds[offspring->count++] = fd;
            list_children(pid, &ids);
        }
    }
    buffer_free(&ids);
}

void offspring_signal(const struct offspring *offspring, int signal)
{
    for (size_t i = 0; i < offspring->count; i++)
        syscall(SYS_pidfd_send_signal, offspring->fds[i], signal, NULL, 0);
}

bool offspring_have_ended(const struct offspring *offspring)
{
    for (size_t i = 0; i < offspring->count; i++)
        if (poll(&(struct pollfd){.fd = offspring->fds[i], .events = POLLIN}, 1, 0) <= 0)
            return false;
    return true;
}

void offspring_free(struct offspring *offspring)
{
    while (offspring->count)
        file_close(&offspring->fds[--offspring->count]);
}
