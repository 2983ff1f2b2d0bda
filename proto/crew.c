/* Starting, counting and dismissing detached threads. */
#include "proto/crew.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>

enum status crew_open(struct crew *crew, const struct env *env)
{
    *crew = (struct crew){.env = env, .stop_fd = eventfd(0, EFD_CLOEXEC)};
    pthread_mutex_init(&crew->lock, NULL);
    pthread_cond_init(&crew->changed, NULL);
    return crew->stop_fd >= 0 ? ST_OK : fail_errno("cannot start a connection");
}

struct hand {
    struct crew *crew;
    void (*run)(void *argument);
    void *argument;
};

static void leave(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    crew->count--;
    pthread_cond_broadcast(&crew->changed);
    pthread_mutex_unlock(&crew->lock);
}

static void *run_hand(void *argument)
{
    struct hand hand = *(struct hand *)argument;

    free(argument);
    hand.run(hand.argument);
    leave(hand.crew);
    return NULL;
}

bool crew_start(struct crew *crew, size_t most, void (*run)(void *argument), void *argument)
{
    struct hand *hand = memory_copy(&(struct hand){crew, run, argument}, sizeof *hand);
    pthread_t thread;

    pthread_mutex_lock(&crew->lock);
    bool has_room = crew->count++ < most && !crew->dismissed;
    pthread_mutex_unlock(&crew->lock);
    if (has_room && thread_start(&thread, run_hand, hand) == ST_OK) {
        pthread_detach(thread);
        return true;
    }
    free(hand);
    leave(crew);
    return false;
}

void crew_close(struct crew *crew)
{
    eventfd_write(crew->stop_fd, 1);
    pthread_mutex_lock(&crew->lock);
    crew->dismissed = true;
    pthread_cond_broadcast(&crew->changed);
    while (crew->count)
        pthread_cond_wait(&crew->changed, &crew->lock);
    pthread_mutex_unlock(&crew->lock);
    pthread_cond_destroy(&crew->changed);
    pthread_mutex_destroy(&crew->lock);
    file_close(&crew->stop_fd);
}

bool crew_sleep(const struct crew *crew, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = crew->stop_fd, .events = POLLIN}, 1, timeout_ms) <= 0;
}
