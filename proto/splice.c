/* Copying between two sockets, within the limits. */
#include "proto/tcp.h"

#include "base/memory.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define FLOW_BYTES (128 * KIB)

/* One direction. It reads only when it has nothing left to write, so a slow end slows the other. */
struct flow {
    int from, to;
    bool counts[2]; /* Towards each direction's limit. */
    uint8_t *data;
    size_t size, written;
    int64_t due_us;
};

static bool fill(const struct splice *splice, struct flow *flow)
{
    size_t turn = FLOW_BYTES;

    for (size_t i = 0; i < COUNT_OF(splice->throttles); i++)
        for (enum direction direction = DIRECTION_UP; direction <= DIRECTION_DOWN; direction++)
            turn = flow->counts[direction] ? throttle_turn(splice->throttles[i], direction, turn)
                                           : turn;

    ssize_t count = read(flow->from, flow->data, turn);

    flow->size = (size_t)MAX(count, 0);
    flow->written = 0;
    for (size_t i = 0; count > 0 && i < COUNT_OF(splice->throttles); i++)
        for (enum direction direction = DIRECTION_UP; direction <= DIRECTION_DOWN; direction++) {
            int64_t due_us = flow->counts[direction]
                                 ? throttle_book(splice->throttles[i], direction, flow->size)
                                 : 0;

            flow->due_us = MAX(flow->due_us, due_us);
        }
    return count > 0 || (count < 0 && errno == EAGAIN);
}

static bool drain(const struct splice *splice, struct flow *flow)
{
    ssize_t count =
        send(flow->to, flow->data + flow->written, flow->size - flow->written, MSG_NOSIGNAL);

    flow->written += (size_t)MAX(count, 0);
    if (splice->moved && count > 0)
        *splice->moved += (uint64_t)count;
    return count >= 0 || errno == EAGAIN;
}

void tcp_splice(const struct crew *crew, const struct splice *splice)
{
    struct flow flows[] = {
        {splice->inside,
         splice->outside,
         {[DIRECTION_UP] = true, splice->inside_is_remote},
         .data = memory_resize(NULL, FLOW_BYTES)},
        {splice->outside,
         splice->inside,
         {splice->inside_is_remote, [DIRECTION_DOWN] = true},
         .data = memory_resize(NULL, FLOW_BYTES)},
    };

    for (bool open = true; open;) {
        struct pollfd fds[] = {{.fd = -1}, {.fd = -1}, {.fd = crew->stop_fd, .events = POLLIN}};
        int64_t now_us = env_steady_us(crew->env), wait_us = INT32_MAX;

        for (size_t i = 0; i < COUNT_OF(flows); i++) {
            if (flows[i].written == flows[i].size)
                fds[i] = (struct pollfd){.fd = flows[i].from, .events = POLLIN};
            else if (flows[i].due_us <= now_us)
                fds[i] = (struct pollfd){.fd = flows[i].to, .events = POLLOUT};
            else
                wait_us = MIN(wait_us, flows[i].due_us - now_us);
        }
        open = poll(fds, COUNT_OF(fds), (int)(wait_us / 1000 + 1)) >= 0 && !fds[2].revents;
        for (size_t i = 0; open && i < COUNT_OF(flows); i++)
            if (fds[i].revents)
                open = fds[i].events == POLLIN ? fill(splice, &flows[i]) : drain(splice, &flows[i]);
    }
    free(flows[0].data);
    free(flows[1].data);
}
