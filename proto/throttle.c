/* Each direction has one number: the time up to which the link is booked. */
#include "proto/throttle.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/units.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#define MINUTES_PER_DAY (24 * 60)
/* Below this, a handshake would not finish in time. */
#define RATE_MIN (8 * KIB)
/* Time that a late wake-up has cost is made up for, up to this. */
#define BURST_US 50000
/* The steady clock starts again at each boot, so a booking this far ahead is from before one. */
#define STALE_US INT64_C(600000000)

enum {
    TURNS_PER_SECOND = 40
};

struct throttle {
    const struct env *env;
    char *path;
    pthread_mutex_t lock; /* flock keeps out other processes, but not our other threads. */
    int fd;
    struct timetable timetables[2];
    int64_t booked_us[2];
};

static const char *take_minute(const char *text, int *minute)
{
    struct tm parts = {0};

    if (strncmp(text, "24:00", 5) == 0) {
        *minute = 0;
        return text + 5;
    }
    text = strptime(text, "%H:%M", &parts);
    *minute = parts.tm_hour * 60 + parts.tm_min;
    return text;
}

static enum status parse_period(char *text, struct timetable *out)
{
    int from = 0, until = 0;
    uint64_t rate = 0;

    if (strchr(text, ':')) {
        const char *rest = take_minute(text, &from);

        rest = rest && *(rest += strspn(rest, " ")) == '-' ? take_minute(rest + 1, &until) : NULL;
        if (!rest)
            return ST_USAGE;
        text = text_trim(text + (rest - text));
    }
    if (strlen(text) > 2 && strcmp(text + strlen(text) - 2, "/s") == 0)
        text[strlen(text) - 2] = '\0';
    if (out->count == TIMETABLE_PERIODS_MAX ||
        (strcasecmp(text, "none") != 0 && units_parse_size(text, &rate) != ST_OK) ||
        (rate && rate < RATE_MIN))
        return ST_USAGE;
    out->periods[out->count].from_minute = from;
    out->periods[out->count].minutes = (until - from + MINUTES_PER_DAY - 1) % MINUTES_PER_DAY + 1;
    out->periods[out->count++].rate = rate;
    return ST_OK;
}

enum status timetable_parse(const char *text, struct timetable *out)
{
    struct strings periods = {0};
    enum status st = ST_OK;

    *out = (struct timetable){0};
    strings_split(&periods, text, ",");
    for (size_t i = 0; st == ST_OK && i < periods.count; i++) {
        /* Nothing after a period of all day could count: "1,5M" is a slip, not two limits. */
        bool shadowed = out->count && out->periods[out->count - 1].minutes == MINUTES_PER_DAY;

        st = shadowed ? ST_USAGE : parse_period(text_trim(periods.items[i]), out);
    }
    strings_free(&periods);
    if (st != ST_OK && out->count == TIMETABLE_PERIODS_MAX)
        return fail(st, "a limit has %d periods at most", TIMETABLE_PERIODS_MAX);
    if (st != ST_OK)
        return fail(st,
                    "'%s' is not a limit; write bytes a second, from 8K up, like 500K or "
                    "'08:00-23:00 500K, 4M', or none",
                    text);
    return ST_OK;
}

uint64_t timetable_rate(const struct timetable *timetable, int64_t wall_ms)
{
    time_t seconds = (time_t)(wall_ms / SECOND_MS);
    struct tm parts = {0};

    if (timetable->count)
        localtime_r(&seconds, &parts);
    for (size_t i = 0; i < timetable->count; i++) {
        int since = parts.tm_hour * 60 + parts.tm_min - timetable->periods[i].from_minute;

        if ((since + MINUTES_PER_DAY) % MINUTES_PER_DAY < timetable->periods[i].minutes)
            return timetable->periods[i].rate;
    }
    return 0;
}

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
        throttle->fd = open(throttle->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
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

    int64_t now_us = env_steady_us(throttle->env), *booked_us = &throttle->booked_us[direction];
    off_t offset = (off_t)(direction * sizeof *booked_us);
    bool shared = lock_file(throttle);

    if (shared && pread(throttle->fd, booked_us, sizeof *booked_us, offset) < 0)
        *booked_us = now_us;

    int64_t from_us = *booked_us > now_us + STALE_US ? now_us : MAX(*booked_us, now_us - BURST_US);

    *booked_us = from_us + (int64_t)(bytes * 1000000 / rate);
    if (shared && pwrite(throttle->fd, booked_us, sizeof *booked_us, offset) < 0)
        memory_replace(&throttle->path, NULL);
    if (shared && (flock(throttle->fd, LOCK_UN) != 0 || !throttle->path))
        file_close(&throttle->fd);
    pthread_mutex_unlock(&throttle->lock);
    return from_us;
}
