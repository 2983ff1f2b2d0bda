/* A thread for each connection. Parked ones have none: they wait in a list for a caller's. */
#include "proto/door.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    THREADS_MAX = 1024,
    /* So that one machine cannot shut all others out. */
    GUESTS_PER_ORIGIN_MAX = THREADS_MAX / 4,
    PARKED_PER_BERTH_MAX = 4,
    /* For the host to park anew, while a caller waits. */
    PARK_WAIT_MS = 3000,
    /* For a woken host to answer. */
    WAKE_WAIT_MS = 2000,
};

/* A host that we relay for, and the connections that it has waiting here. */
struct slip {
    struct berth berth;
    int parked[PARKED_PER_BERTH_MAX]; /* The newest last. */
    size_t parked_count;
};

struct door {
    struct crew crew;
    int listener;
    char inside[LOCAL_NAME_BYTES];
    struct throttle *throttle, *relay_throttle;

    /* Guarded by the crew's lock. */
    struct slip *slips;
    size_t slip_count, relayed_max;
    struct guest *guests;
};

/* A connection that has a thread. */
struct guest {
    struct door *door;
    int fd;
    struct in6_addr origin;
    bool relayed; /* It has one of the relay's places, for the berth with this token. */
    uint8_t token[RELAY_TOKEN_BYTES];
    struct guest *next;
};

static struct slip *find_slip(struct slip *slips, size_t count,
                              const uint8_t token[RELAY_TOKEN_BYTES])
{
    for (size_t i = 0; i < count; i++)
        if (sodium_memcmp(slips[i].berth.token, token, RELAY_TOKEN_BYTES) == 0)
            return &slips[i];
    return NULL;
}

static bool answer(struct door *door, int fd, enum relay_answer what)
{
    return tcp_write(&door->crew, fd, bytes_at(&(uint8_t){(uint8_t)what}, 1)) == ST_OK;
}

static bool look_up(struct door *door, const uint8_t token[RELAY_TOKEN_BYTES], struct berth *out)
{
    pthread_mutex_lock(&door->crew.lock);
    const struct slip *slip = find_slip(door->slips, door->slip_count, token);
    if (slip)
        *out = slip->berth;
    pthread_mutex_unlock(&door->crew.lock);
    return slip != NULL;
}

/* Takes `*fd` over if it is the host's. */
static void park(struct door *door, int *fd, const struct berth *berth)
{
    uint8_t challenge[1 + RELAY_CHALLENGE_BYTES] = {RELAY_GO}, proof[KEY_BYTES];

    env_random(door->crew.env, challenge + 1, RELAY_CHALLENGE_BYTES);
    if (tcp_write(&door->crew, *fd, bytes_at(challenge, sizeof challenge)) != ST_OK ||
        tcp_read(&door->crew, *fd, proof, sizeof proof, TCP_PATIENCE_MS) != ST_OK)
        return;

    bool proven = sodium_memcmp(proof, berth_proof(berth, challenge + 1).bytes, sizeof proof) == 0;

    if (!answer(door, *fd, proven ? RELAY_PARKED : RELAY_UNKNOWN) || !proven)
        return;
    pthread_mutex_lock(&door->crew.lock);

    struct slip *slip = find_slip(door->slips, door->slip_count, berth->token);

    if (slip && slip->parked_count == PARKED_PER_BERTH_MAX) {
        file_close(&slip->parked[0]);
        memmove(slip->parked, slip->parked + 1, --slip->parked_count * sizeof *slip->parked);
    }
    if (slip) {
        slip->parked[slip->parked_count++] = *fd;
        *fd = -1;
    }
    pthread_cond_broadcast(&door->crew.changed);
    pthread_mutex_unlock(&door->crew.lock);
}

/* -1 if none is parked in time. */
static int take_parked(struct door *door, const struct berth *berth, const struct timespec *until)
{
    struct slip *slip;

    pthread_mutex_lock(&door->crew.lock);
    while ((slip = find_slip(door->slips, door->slip_count, berth->token)) && !slip->parked_count &&
           !door->crew.dismissed &&
           pthread_cond_clockwait(&door->crew.changed, &door->crew.lock, CLOCK_MONOTONIC, until) ==
               0)
        continue;
    slip = find_slip(door->slips, door->slip_count, berth->token);

    int fd = slip && slip->parked_count ? slip->parked[--slip->parked_count] : -1;

    pthread_mutex_unlock(&door->crew.lock);
    return fd;
}

/* A parked connection may have died unnoticed, as when the host's address has changed. */
static int wake_host(struct door *door, const struct berth *berth)
{
    struct timespec until = thread_deadline(PARK_WAIT_MS);
    uint8_t echo = RELAY_UNKNOWN;
    int fd;

    for (size_t attempt = 0;
         attempt <= PARKED_PER_BERTH_MAX && (fd = take_parked(door, berth, &until)) >= 0;
         attempt++) {
        if (answer(door, fd, RELAY_GO) &&
            tcp_read(&door->crew, fd, &echo, 1, WAKE_WAIT_MS) == ST_OK && echo == RELAY_GO)
            return fd;
        file_close(&fd);
    }
    return -1;
}

/* For one berth, or with NULL for all. */
static size_t places_taken(const struct door *door, const struct berth *berth)
{
    size_t count = 0;

    for (const struct guest *guest = door->guests; guest; guest = guest->next)
        count += guest->relayed &&
                 (!berth || memcmp(guest->token, berth->token, RELAY_TOKEN_BYTES) == 0);
    return count;
}

/* Half of the places are shared out among the hosts that are here, so that callers of one cannot
 * take them all. The rest go to whoever comes first. */
static bool has_place(const struct door *door, const struct berth *berth)
{
    size_t taken = places_taken(door, NULL), hosts = 0, kept = 0;

    for (size_t i = 0; i < door->slip_count; i++)
        hosts += door->slips[i].parked_count > 0;

    size_t share = MAX(door->relayed_max / (2 * MAX(hosts, 1)), 1);

    if (places_taken(door, berth) >= share)
        for (size_t i = 0; i < door->slip_count; i++)
            if (door->slips[i].parked_count)
                kept += share - MIN(places_taken(door, &door->slips[i].berth), share);
    return taken + kept < door->relayed_max;
}

static void relay(struct guest *caller, const struct berth *berth)
{
    struct door *door = caller->door;

    pthread_mutex_lock(&door->crew.lock);
    memcpy(caller->token, berth->token, RELAY_TOKEN_BYTES);
    caller->relayed = has_place(door, berth);
    pthread_mutex_unlock(&door->crew.lock);

    int host = caller->relayed ? wake_host(door, berth) : -1;

    if (host < 0)
        answer(door, caller->fd, caller->relayed ? RELAY_ABSENT : RELAY_BUSY);
    else if (answer(door, caller->fd, RELAY_GO))
        tcp_splice(
            &door->crew,
            &(struct splice){caller->fd, host, true, {door->throttle, door->relay_throttle}, NULL});
    file_close(&host);
}

static void pass_inside(struct door *door, int fd, uint8_t first)
{
    int inside = -1;

    if (local_connect(door->inside, &inside) == ST_OK &&
        tcp_write(&door->crew, inside, bytes_at(&first, 1)) == ST_OK)
        tcp_splice(&door->crew, &(struct splice){fd, inside, false, {door->throttle}, NULL});
    file_close(&inside);
}

/* False if its origin has too many here already. Either way it must be seen out. */
static bool sign_in(struct guest *guest)
{
    struct door *door = guest->door;
    size_t company = 0;

    pthread_mutex_lock(&door->crew.lock);
    for (const struct guest *other = door->guests; other; other = other->next)
        company += memcmp(&other->origin, &guest->origin, sizeof guest->origin) == 0;
    guest->next = door->guests;
    door->guests = guest;
    pthread_mutex_unlock(&door->crew.lock);
    return company < GUESTS_PER_ORIGIN_MAX;
}

static void see_out(struct guest *guest)
{
    struct guest **link = &guest->door->guests;

    pthread_mutex_lock(&guest->door->crew.lock);
    while (*link != guest)
        link = &(*link)->next;
    *link = guest->next;
    pthread_mutex_unlock(&guest->door->crew.lock);
    file_close(&guest->fd);
    free(guest);
}

static void attend(void *argument)
{
    struct guest *guest = argument;
    struct door *door = guest->door;
    uint8_t first = 0, greeting[1 + RELAY_TOKEN_BYTES];
    struct berth berth;
    bool spoke = tcp_read(&door->crew, guest->fd, &first, 1, TCP_PATIENCE_MS) == ST_OK;

    if (spoke && first != RELAY_CALL && first != RELAY_PARK) {
        pass_inside(door, guest->fd, first);
    } else if (spoke && tcp_read(&door->crew, guest->fd, greeting, sizeof greeting,
                                 TCP_PATIENCE_MS) == ST_OK) {
        if (greeting[0] != RELAY_VERSION || !look_up(door, greeting + 1, &berth))
            answer(door, guest->fd, RELAY_UNKNOWN);
        else if (first == RELAY_PARK)
            park(door, &guest->fd, &berth);
        else
            relay(guest, &berth);
    }
    crypto_wipe(&berth, sizeof berth);
    see_out(guest);
}

void door_admit(struct door *door, int *fd)
{
    struct guest *guest = memory_copy(
        &(struct guest){.door = door, .fd = *fd, .origin = tcp_origin(*fd)}, sizeof *guest);

    *fd = -1;
    if (!sign_in(guest) || !crew_start(&door->crew, THREADS_MAX, attend, guest))
        see_out(guest);
}

static void keep_door(void *argument)
{
    struct door *door = argument;

    for (int fd; (fd = tcp_accept(&door->crew, door->listener)) >= 0;)
        door_admit(door, &fd);
}

enum status door_open(const struct env *env, const char *listen, const char *inside,
                      struct throttle *throttle, struct door **out)
{
    struct door *door = memory_zeroed(1, sizeof *door);
    enum status st = crew_open(&door->crew, env);

    door->listener = -1;
    door->throttle = throttle;
    door->relay_throttle = throttle_new(env, NULL);
    memcpy(door->inside, inside, strlen(inside));
    if (st == ST_OK && listen)
        st = tcp_listen(listen, &door->listener);
    if (st == ST_OK && listen && !crew_start(&door->crew, THREADS_MAX, keep_door, door))
        st = fail(ST_IO, "cannot start a thread");
    *out = st == ST_OK ? door : NULL;
    if (st != ST_OK)
        door_close(door);
    return st;
}

static void free_slips(struct slip *slips, size_t count)
{
    for (size_t i = 0; slips && i < count; i++) {
        while (slips[i].parked_count)
            file_close(&slips[i].parked[--slips[i].parked_count]);
        crypto_wipe(&slips[i].berth, sizeof slips[i].berth);
    }
    free(slips);
}

void door_close(struct door *door)
{
    if (!door)
        return;
    crew_close(&door->crew);
    file_close(&door->listener);
    free_slips(door->slips, door->slip_count);
    throttle_free(door->relay_throttle);
    free(door);
}

/* All that is relayed goes out again, so limiting that direction limits both. */
void door_offer(struct door *door, const struct berth *berths, size_t count, size_t connections_max,
                const struct timetable *rate)
{
    struct slip *slips = memory_zeroed(count, sizeof *slips);

    throttle_set(door->relay_throttle, DIRECTION_UP, rate);
    pthread_mutex_lock(&door->crew.lock);
    for (size_t i = 0; i < count; i++) {
        struct slip *before = find_slip(door->slips, door->slip_count, berths[i].token);

        slips[i] = before ? *before : (struct slip){.berth = berths[i]};
        if (before)
            before->parked_count = 0;
    }
    free_slips(door->slips, door->slip_count);
    door->slips = slips;
    door->slip_count = count;
    door->relayed_max = connections_max;
    pthread_mutex_unlock(&door->crew.lock);
}
