/* Each direction has one number: the time up to which the link is booked. */
#include "proto/throttle.h"

#include "base/file.h"
#include "base/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

/* Time that a late wake-up has cost is made up for, up to this. */
#define BURST_US 50000
/* A booking this far ahead is damage. */
#define STALE_US INT64_C(600000000)

enum {
    TURNS_PER_SECOND = 40
};

/* The steady clock starts again at each boot. */
struct booking {
    uint64_t boot;
    int64_t until_us;
};

struct throttle {
    const struct env *env;
    char *path;
    pthread_mutex_t lock; /* flock keeps out other processes, but not our other threads. */
    int fd;
    struct timetable timetables[2];
    uint64_t boot; /* 0 until the first booking. */
    struct booking bookings[2];
};

struct throttle *throttle_new(const struct env *env, const char *path)
{
    struct throttle *throttle = memory_zeroed(1, sizeof *throttle);

    throttle->env = env;
    throttle->fd = -1;
    memory_replace(&throttle->path, path);
    pthread_mutex_init(&throttle->lock, NULL);
    return throttle;
}

void throttle_free(struct throttle *throttle)
{
    if (!throttle)
        return;
    pthread_mutex_destroy(&throttle->lock);
    file_close(&throttle->fd);
    free(throttle->path);
    free(throttle);
}

void throttle_set(struct throttle *throttle, enum direction direction,
                  const struct timetable *timetable)
{
    pthread_mutex_lock(&throttle->lock);
    throttle->timetables[direction] = *timetable;
    pthread_mutex_unlock(&throttle->lock);
}

bool throttle_is_set(struct throttle *throttle)
{
    bool set = false;

    if (!throttle)
        return false;
    pthread_mutex_lock(&throttle->lock);
    for (size_t direction = 0; direction < COUNT_OF(throttle->timetables); direction++)
        for (size_t i = 0; i < throttle->timetables[direction].count; i++)
            set |= throttle->timetables[direction].periods[i].rate > 0;
    pthread_mutex_unlock(&throttle->lock);
    return set;
}

static uint64_t rate_now(struct throttle *throttle, enum direction direction)
{
    if (!throttle)
        return 0;
    pthread_mutex_lock(&throttle->lock);
    uint64_t rate = timetable_rate(&throttle->timetables[direction], env_wall_ms(throttle->env));
    pthread_mutex_unlock(&throttle->lock);
    return rate;
}

size_t throttle_turn(struct throttle *throttle, enum direction direction, size_t most)
{
    uint64_t rate = rate_now(throttle, direction);

    return rate ? (size_t)MIN(MAX(rate / TURNS_PER_SECOND, KIB), most) : most;
}

/* If the file cannot be used, the limit still holds for this process. A process that is stopped
 * while it has the lock must not stop the others, so the lock is only tried for a while. */
static bool lock_file(struct throttle *throttle)
{
    if (throttle->fd < 0 && throttle->path)
        throttle->fd = file_create(throttle->env, AT_FDCWD, throttle->path, O_RDWR);
    for (int attempt = 0; throttle->fd >= 0 && attempt < 100; attempt++) {
        if (flock(throttle->fd, LOCK_EX | LOCK_NB) == 0)
            return true;
        nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
    }
    return false;
}

int64_t throttle_book(struct throttle *throttle, enum direction direction, size_t bytes)
{
    uint64_t rate = rate_now(throttle, direction);

    if (!rate)
        return 0;
    pthread_mutex_lock(&throttle->lock);

    struct booking *booking = &throttle->bookings[direction];
    off_t offset = (off_t)(direction * sizeof *booking);
    int64_t now_us = env_steady_us(throttle->env);
    bool shared = lock_file(throttle);

    if (!throttle->boot)
        throttle->boot = env_boot(throttle->env);
    if ((shared && pread(throttle->fd, booking, sizeof *booking, offset) < 0) ||
        booking->boot != throttle->boot || booking->until_us > now_us + STALE_US)
        *booking = (struct booking){.boot = throttle->boot};

    int64_t from_us = MAX(booking->until_us, now_us - BURST_US);

    booking->until_us = from_us + (int64_t)(bytes * 1000000 / rate);
    if (shared && pwrite(throttle->fd, booking, sizeof *booking, offset) < 0)
        memory_replace(&throttle->path, NULL);
    if (shared && (flock(throttle->fd, LOCK_UN) != 0 || !throttle->path))
        file_close(&throttle->fd);
    pthread_mutex_unlock(&throttle->lock);
    return from_us;
}
