/* The control thread's loop, and the pipe by which the daemon's thread tells it things. */
#include "src/daemon/control.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"
#include "src/daemon/control_desk.h"
#include "src/daemon/control_socket.h"

#include <assert.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* Without descriptors to spare, a caller stays in the queue and would wake us for ever. */
    ACCEPT_RETRY_MS = 100
};

struct memo {
    int job_output; /* Or -1. */
    char trouble[STATUS_TEXT_MAX];
};

static_assert(sizeof(struct memo) <= PIPE_BUF, "a memo is written and read whole");

struct control {
    struct control_options options;
    int memos[2]; /* Closing the pipe ends the thread. */
    pthread_t thread;
    char trouble[STATUS_TEXT_MAX]; /* As the daemon's thread last sent it. */
};

/* Places in the list for poll(), which passes over those that are not in use. */
enum {
    POLLED_MEMOS,
    POLLED_LISTENER,
    POLLED_CLIENTS,
    /* Two for each task, its output and its errors, and then two for the watch's. */
    POLLED_PIPES = POLLED_CLIENTS + DESK_CLIENTS_MAX,
    POLLED_COUNT = POLLED_PIPES + 2 * (DESK_TASKS_MAX + 1),
};

static struct pollfd reading(int fd)
{
    return (struct pollfd){.fd = fd, .events = POLLIN};
}

static void list_descriptors(const struct control *control, const struct desk *desk,
                             struct pollfd *polled)
{
    polled[POLLED_MEMOS] = reading(control->memos[0]);
    polled[POLLED_LISTENER] = reading(control->options.listener);
    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++) {
        const struct client *client = desk->clients[i];

        polled[POLLED_CLIENTS + i] =
            client ? (struct pollfd){client->fd, client_events(client), 0} : reading(-1);
    }
    for (size_t i = 0; i <= DESK_TASKS_MAX; i++) {
        const struct control_task *task = i < DESK_TASKS_MAX ? desk->tasks[i] : desk->watch.task;

        polled[POLLED_PIPES + 2 * i] = reading(task ? task->child.output : -1);
        polled[POLLED_PIPES + 2 * i + 1] = reading(task ? task->child.errors : -1);
    }
}

/* False when there will be no more. */
static bool read_memo(const struct control *control, struct desk *desk)
{
    struct memo memo;

    if (read(control->memos[0], &memo, sizeof memo) != sizeof memo)
        return false;
    memcpy(desk->trouble, memo.trouble, sizeof desk->trouble);
    if (memo.job_output >= 0)
        desk_follow(desk, memo.job_output);
    return true;
}

static void accept_client(const struct control *control, struct desk *desk)
{
    int fd;
    enum status st = control_socket_accept(control->options.listener, &fd);

    if (fd >= 0)
        desk_admit(desk, fd, st == ST_OK);
    else if (st != ST_MISSING)
        poll(NULL, 0, ACCEPT_RETRY_MS);
}

static void *run(void *argument)
{
    const struct control *control = argument;
    struct desk desk = {.watch.options = &control->options};
    struct pollfd polled[POLLED_COUNT];

    for (int wait_ms = -1;;) {
        list_descriptors(control, &desk, polled);
        poll(polled, POLLED_COUNT, wait_ms);
        for (size_t i = 0; i < DESK_CLIENTS_MAX; i++)
            if (polled[POLLED_CLIENTS + i].revents)
                desk_serve(&desk, i, polled[POLLED_CLIENTS + i].revents);
        if (polled[POLLED_MEMOS].revents && !read_memo(control, &desk))
            break;
        wait_ms = desk_work(&desk);
        if (polled[POLLED_LISTENER].revents) /* Last, when those that have left have made room. */
            accept_client(control, &desk);
    }
    desk_free(&desk);
    return NULL;
}

static void release(struct control *control)
{
    control_socket_close(control->options.dir, &control->options.listener);
    file_close(&control->memos[0]);
    file_close(&control->memos[1]);
    free(control);
}

enum status control_open(const struct control_options *options, struct control **out)
{
    struct control *control = memory_zeroed(1, sizeof *control);

    *control = (struct control){.options = *options, .memos = {-1, -1}};

    enum status st = pipe2(control->memos, O_CLOEXEC) == 0
                         ? thread_start(&control->thread, run, control)
                         : fail_errno("cannot make a pipe");

    *out = st == ST_OK ? control : NULL;
    if (st != ST_OK)
        release(control);
    return st;
}

void control_close(struct control *control)
{
    if (!control)
        return;
    file_close(&control->memos[1]);
    pthread_join(control->thread, NULL);
    release(control);
}

static void send_memo(struct control *control, int job_output)
{
    struct memo memo = {.job_output = job_output};

    memcpy(memo.trouble, control->trouble, sizeof memo.trouble);
    if (write(control->memos[1], &memo, sizeof memo) < 0)
        file_close(&job_output); /* Only a signal to stop gets in the way. */
}

void control_follow(struct control *control, int *output)
{
    send_memo(control, *output);
    *output = -1;
}

bool control_set_trouble(struct control *control, const char *text)
{
    if (strcmp(control->trouble, text) == 0)
        return false;
    snprintf(control->trouble, sizeof control->trouble, "%s", text);
    send_memo(control, -1);
    return true;
}
