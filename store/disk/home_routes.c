/* The routes by which partners reach this machine. */
#include "store/disk/home.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "proto/berth.h"

#include <stdlib.h>
#include <string.h>

#define MAPPING_FILE "mapping"

enum {
    MAPPING_FORMAT = 1,
    RELAY_ROUTES_MAX = ROUTES_MAX / 2,
};

bool home_mapping(const struct home *home, struct mapping *out)
{
    struct buffer content = {0};
    bool found = file_load(home->dir, MAPPING_FILE, KIB, &content) == ST_OK;
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, MAPPING_FORMAT);
    cursor_string(&in, out->address, sizeof out->address);
    out->port = (unsigned)cursor_varint(&in, UINT16_MAX);
    out->expires_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    found &= cursor_finish(&in) == ST_OK;
    buffer_free(&content);
    return found;
}

enum status home_set_mapping(const struct home *home, const struct mapping *mapping)
{
    struct buffer content = {0};

    if (!mapping)
        return file_remove(home->env, home->dir, MAPPING_FILE);
    buffer_u8(&content, MAPPING_FORMAT);
    buffer_string(&content, mapping->address);
    buffer_varint(&content, mapping->port);
    buffer_varint(&content, (uint64_t)mapping->expires_ms);

    enum status st =
        file_replace(home->env, home->dir, MAPPING_FILE, buffer_bytes(&content), FILE_CACHED);

    buffer_free(&content);
    return st;
}

enum status home_relay(const struct home *home, const struct member **out,
                       struct strings *addresses)
{
    struct member *relay;

    if (!*home->settings.relay_via)
        return ST_MISSING;
    if (roster_named(&home->roster, home->settings.relay_via, &relay) != ST_OK)
        return fail_within(ST_USAGE, "relay.via");
    for (size_t i = 0; relay->card.kind == PARTNER_PEER && i < relay->card.routes.count; i++)
        if (!route_is_relayed(relay->card.routes.items[i]))
            strings_add(addresses, relay->card.routes.items[i]);
    *out = relay;
    if (!addresses->count)
        return fail(ST_USAGE, "relay.via: %s cannot relay, since it has no address of its own",
                    relay->card.name);
    return ST_OK;
}

static void add_direct_routes(const struct home *home, struct strings *routes)
{
    const struct settings *settings = &home->settings;
    struct mapping mapping;
    struct endpoint at;

    if (*settings->address) {
        strings_split(routes, settings->address, ", ");
        return;
    }
    if (settings->portmap && home_mapping(home, &mapping) && route_split(settings->listen, &at) &&
        mapping.port == at.port && env_wall_ms(home->env) < mapping.expires_ms)
        strings_add(routes, mapping.address);
    route_to_listener(settings->listen, routes);
}

void home_card(const struct home *home, struct card *out)
{
    struct strings direct = {0}, relay_addresses = {0};
    const struct member *relay = NULL;
    struct berth berth;
    bool relayed =
        home_relay(home, &relay, &relay_addresses) == ST_OK &&
        berth_derive(&home->identity, &relay->card.key, &home->identity.public_key, &berth);
    size_t relay_count = relayed ? MIN(relay_addresses.count, RELAY_ROUTES_MAX) : 0;

    *out = (struct card){.kind = PARTNER_PEER, .key = home->identity.public_key};
    memcpy(out->name, home->settings.name, strlen(home->settings.name));
    add_direct_routes(home, &direct);
    for (size_t i = 0; i < MIN(direct.count, ROUTES_MAX - relay_count); i++)
        strings_add(&out->routes, direct.items[i]);
    for (size_t i = 0; i < relay_count; i++) {
        char *route = berth_route(&berth, relay_addresses.items[i]);

        strings_add(&out->routes, route);
        free(route);
    }
    strings_free(&direct);
    strings_free(&relay_addresses);
}
