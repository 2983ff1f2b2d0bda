/* Keeping the ways in as the settings have them, without dropping connections for no reason. */
#include "src/daemon/reception.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    RELAY_CONNECTIONS_USUAL = 64
};

static void cast_off(struct reception *reception)
{
    mooring_close(reception->mooring);
    reception->mooring = NULL;
    memory_replace(&reception->moored, NULL);
}

void reception_close(struct reception *reception)
{
    cast_off(reception);
    door_close(reception->door);
    listener_close(reception->listener);
    reception->door = NULL;
    reception->listener = NULL;
    memory_replace(&reception->listening, NULL);
}

static enum status follow_listener(struct reception *reception)
{
    const struct home *home = reception->home;
    const char *listen = strcmp(home->settings.listen, "none") != 0 ? home->settings.listen : NULL;
    bool needs_door =
        listen && (home->settings.relay_offer || throttle_is_set(home->uplink.throttle));
    char *wanted = memory_printf("%s%s", needs_door ? "door " : "",
                                 listen                      ? listen
                                 : *home->settings.relay_via ? "inside"
                                                             : "");
    enum status st = ST_OK;

    if (!reception->listening || strcmp(reception->listening, wanted) != 0) {
        reception_close(reception);
        if (*wanted)
            st = listener_open(home->env, &home->identity, needs_door ? NULL : listen,
                               reception->admits, reception->context, &reception->listener);
        if (st == ST_OK && needs_door)
            st = door_open(home->env, listen, listener_local_name(reception->listener),
                           home->uplink.throttle, &reception->door);
        memory_replace(&reception->listening, st == ST_OK ? wanted : NULL);
    }
    free(wanted);
    return st;
}

static enum status offer_berths(const struct home *home, struct door *door)
{
    const struct settings *settings = &home->settings;
    struct berth *berths = memory_zeroed(home->roster.count, sizeof *berths);
    struct timetable rate;
    enum status st = timetable_parse(settings->relay_rate, &rate);
    size_t count = 0;

    for (size_t i = 0; settings->relay_offer && i < home->roster.count; i++) {
        const struct member *member = &home->roster.members[i];
        bool has_dealings = member->standing <= STANDING_LEAVING || member->we_give.space_bytes > 0;

        count += member->card.kind == PARTNER_PEER && has_dealings &&
                 berth_derive(&home->identity, &home->identity.public_key, &member->card.key,
                              &berths[count]);
    }
    door_offer(door, berths, count,
               settings->relay_connections == SETTING_AUTO ? RELAY_CONNECTIONS_USUAL
                                                           : (size_t)settings->relay_connections,
               &rate);
    crypto_wipe(berths, count * sizeof *berths);
    free(berths);
    return st;
}

/* A relay that cannot be used is only a warning, since the port may work all the same. */
static enum status follow_mooring(struct reception *reception)
{
    const struct home *home = reception->home;
    const struct member *relay = NULL;
    struct strings addresses = {0};
    struct buffer wanted = {0};
    struct berth berth;
    enum status found = home_relay(home, &relay, &addresses), st = ST_OK;

    buffer_printf(&wanted, "%s %s ", found == ST_USAGE ? status_text() : home->settings.relay_via,
                  home->uplink.proxy);
    strings_join(&addresses, " ", &wanted);
    if (!reception->moored || strcmp(reception->moored, buffer_text(&wanted)) != 0) {
        if (found == ST_USAGE)
            env_note(home->env, NOTE_WARNING, "%s", status_text());
        cast_off(reception);
        if (found == ST_OK &&
            berth_derive(&home->identity, &relay->card.key, &home->identity.public_key, &berth))
            st = mooring_open(home->env, &home->uplink, &berth, &addresses,
                              listener_local_name(reception->listener), &reception->mooring);
        memory_replace(&reception->moored, st == ST_OK ? buffer_text(&wanted) : NULL);
    }
    strings_free(&addresses);
    buffer_free(&wanted);
    return st;
}

enum status reception_follow(struct reception *reception)
{
    enum status st = follow_listener(reception);

    if (st == ST_OK && reception->door)
        st = offer_berths(reception->home, reception->door);
    return st == ST_OK ? follow_mooring(reception) : st;
}
