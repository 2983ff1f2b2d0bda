/* A few threads, each of which parks a connection, hands it on when woken, and parks another. */
#include "proto/mooring.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    PARKERS = 2,
    THREADS_MAX = 256,
    RETRY_FIRST_MS = 100,
    RETRY_MAX_MS = 5000,
    /* The kernel's probes stop at a proxy, so a connection is also renewed now and then. */
    RENEW_MS = 5 * 60 * 1000,
};

struct mooring {
    struct crew crew;
    struct berth berth;
    struct strings addresses;
    char inside[LOCAL_NAME_BYTES];
    char *proxy;
    struct throttle *throttle;
    atomic_bool complained;
};

struct woken {
    struct mooring *mooring;
    int fd;
};

static void carry(void *argument)
{
    struct woken woken = *(struct woken *)argument;
    struct mooring *mooring = woken.mooring;
    int inside = -1;

    free(argument);
    if (local_connect(mooring->inside, &inside) == ST_OK &&
        tcp_write(&mooring->crew, woken.fd, bytes_at(&(uint8_t){RELAY_GO}, 1)) == ST_OK)
        tcp_splice(&mooring->crew,
                   &(struct splice){woken.fd, inside, false, {mooring->throttle}, NULL});
    file_close(&inside);
    file_close(&woken.fd);
}

/* Returns whether it got as far as parking. */
static bool park_once(struct mooring *mooring, const char *address)
{
    struct woken woken = {mooring, -1};
    uint8_t signal = RELAY_UNKNOWN;
    enum status st = tcp_connect(&mooring->crew, address, mooring->proxy, &woken.fd);

    if (st == ST_OK && (st = berth_park(&mooring->crew, woken.fd, &mooring->berth)) != ST_OK)
        status_prefix("the relay at %s", address);
    if (st == ST_OK) {
        atomic_store(&mooring->complained, false);
        tcp_watch_closely(woken.fd);
    }
    if (st == ST_OK && tcp_read(&mooring->crew, woken.fd, &signal, 1, RENEW_MS) == ST_OK &&
        signal == RELAY_GO) {
        struct woken *copy = memory_copy(&woken, sizeof woken);

        if (crew_start(&mooring->crew, THREADS_MAX, carry, copy))
            return true;
        free(copy);
    }
    file_close(&woken.fd);
    return st == ST_OK && crew_sleep(&mooring->crew, RETRY_FIRST_MS);
}

static void keep_parked(void *argument)
{
    struct mooring *mooring = argument;
    int delay_ms = 0;

    for (size_t next = 0; crew_sleep(&mooring->crew, delay_ms);) {
        if (park_once(mooring, mooring->addresses.items[next])) {
            delay_ms = 0;
            continue;
        }
        next = (next + 1) % mooring->addresses.count;
        delay_ms = MIN(MAX(2 * delay_ms, RETRY_FIRST_MS), RETRY_MAX_MS);
        if (delay_ms == RETRY_MAX_MS && !atomic_exchange(&mooring->complained, true))
            env_note(mooring->crew.env, NOTE_WARNING,
                     "partners cannot reach us through the relay: %s", status_text());
    }
}

enum status mooring_open(const struct env *env, const struct uplink *uplink,
                         const struct berth *berth, const struct strings *addresses,
                         const char *inside, struct mooring **out)
{
    struct mooring *mooring = memory_zeroed(1, sizeof *mooring);
    enum status st = crew_open(&mooring->crew, env);

    mooring->berth = *berth;
    mooring->proxy = memory_string(uplink->proxy);
    mooring->throttle = uplink->throttle;
    memcpy(mooring->inside, inside, strlen(inside));
    strings_add_all(&mooring->addresses, addresses);
    for (size_t i = 0; st == ST_OK && addresses->count && i < PARKERS; i++)
        if (!crew_start(&mooring->crew, THREADS_MAX, keep_parked, mooring))
            st = fail(ST_IO, "cannot start a thread");
    *out = st == ST_OK ? mooring : NULL;
    if (st != ST_OK)
        mooring_close(mooring);
    return st;
}

void mooring_close(struct mooring *mooring)
{
    if (!mooring)
        return;
    crew_close(&mooring->crew);
    strings_free(&mooring->addresses);
    crypto_wipe(&mooring->berth, sizeof mooring->berth);
    free(mooring->proxy);
    free(mooring);
}
