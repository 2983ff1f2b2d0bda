/* Checking, resolving and discovering addresses. */
#include "proto/route.h"

#include "base/memory.h"
#include "base/units.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

static bool is_ip(int family, const char *host)
{
    struct in6_addr address;

    return inet_pton(family, host, &address) == 1;
}

bool route_split(const char *address, struct endpoint *out)
{
    const char *colon = strrchr(address, ':');
    uint64_t port;

    if (!colon || colon == address || colon - address > HOST_NAME_BYTES_MAX ||
        units_parse_count(colon + 1, 1, UINT16_MAX, &port) != ST_OK)
        return false;

    bool bracketed = *address == '[' && colon[-1] == ']';

    snprintf(out->host, sizeof out->host, "%.*s", (int)(colon - address) - 2 * bracketed,
             address + bracketed);
    out->port = (unsigned)port;
    return bracketed ? is_ip(AF_INET6, out->host) : !strchr(out->host, ':');
}

bool route_token(const char *route, uint8_t token[RELAY_TOKEN_BYTES])
{
    return bytes_from_hex(route, token, RELAY_TOKEN_BYTES) && route[2 * RELAY_TOKEN_BYTES] == '@';
}

const char *route_address(const char *route)
{
    uint8_t token[RELAY_TOKEN_BYTES];

    return route_token(route, token) ? route + 2 * RELAY_TOKEN_BYTES + 1 : route;
}

bool route_is_relayed(const char *route)
{
    return route_address(route) != route;
}

bool routes_equal(const struct strings *a, const struct strings *b)
{
    for (size_t i = 0; a->count == b->count && i < a->count; i++)
        if (strcmp(a->items[i], b->items[i]) != 0)
            return false;
    return a->count == b->count;
}

bool route_is_private(const char *route)
{
    struct endpoint at;
    uint8_t ip[16];

    if (!route_split(route_address(route), &at))
        return false;
    if (inet_pton(AF_INET6, at.host, ip) == 1)
        return (ip[0] & 0xe0) != 0x20;
    return inet_pton(AF_INET, at.host, ip) == 1 &&
           (ip[0] == 10 || ip[0] == 127 || (ip[0] == 172 && ip[1] >> 4 == 1) ||
            (ip[0] == 192 && ip[1] == 168) || (ip[0] == 169 && ip[1] == 254) ||
            (ip[0] == 100 && ip[1] >> 6 == 1));
}

static bool is_wildcard(const char *host)
{
    return strcmp(host, "*") == 0 || strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
}

enum status route_check(const char *route)
{
    struct endpoint at;

    if (!route_split(route_address(route), &at) ||
        (at.host[strspn(at.host, NAME_LETTERS ":")] && !is_wildcard(at.host)))
        return fail(ST_USAGE,
                    "'%s' is not an address; write it like example.org:7743, 192.0.2.7:7743 or "
                    "[2001:db8::7]:7743",
                    route);
    if (is_wildcard(at.host))
        return fail(ST_USAGE, "nobody can dial '%s'; give a name or address of the machine", route);
    return ST_OK;
}

enum status route_check_listen(const char *listen)
{
    struct endpoint at;

    if (route_split(listen, &at) &&
        (is_wildcard(at.host) || is_ip(AF_INET, at.host) || is_ip(AF_INET6, at.host)))
        return ST_OK;
    return fail(ST_USAGE, "'%s' is not a place to listen; write IP:PORT, *:PORT or none", listen);
}

static void add_address(const struct sockaddr *address, unsigned port, struct strings *list)
{
    bool six = address->sa_family == AF_INET6;
    socklen_t size = six ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in);
    char host[NI_MAXHOST];

    if (list->count >= ROUTES_MAX ||
        getnameinfo(address, size, host, sizeof host, NULL, 0, NI_NUMERICHOST) != 0 ||
        strchr(host, '%')) /* Link-local: it means nothing on another machine. */
        return;

    char *route = memory_printf(six ? "[%s]:%u" : "%s:%u", host, port);

    if (!strings_contain(list, route))
        strings_add(list, route);
    free(route);
}

enum status route_resolve(const char *route, struct strings *addresses)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
    struct endpoint at;

    if (route_check(route) != ST_OK || !route_split(route_address(route), &at))
        return ST_UNREACHABLE;

    int result = getaddrinfo(at.host, NULL, &hints, &found);

    if (result != 0)
        return fail(ST_UNREACHABLE, "cannot look up %s: %s", at.host, gai_strerror(result));
    for (const struct addrinfo *each = found; each; each = each->ai_next)
        add_address(each->ai_addr, at.port, addresses);
    freeaddrinfo(found);
    return ST_OK;
}

static void add_interfaces(const struct endpoint *at, bool loopback, struct strings *routes)
{
    struct ifaddrs *all;

    if (getifaddrs(&all) != 0)
        return;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        int family = each->ifa_addr ? each->ifa_addr->sa_family : AF_UNSPEC;
        bool heard = family == AF_INET || (family == AF_INET6 && !is_ip(AF_INET, at->host));

        if (heard && each->ifa_flags & IFF_UP && !(each->ifa_flags & IFF_LOOPBACK) == !loopback)
            add_address(each->ifa_addr, at->port, routes);
    }
    freeifaddrs(all);
}

void route_to_listener(const char *listen, struct strings *routes)
{
    struct endpoint at;

    if (!route_split(listen, &at))
        return;
    if (!is_wildcard(at.host)) {
        strings_add(routes, listen);
        return;
    }
    add_interfaces(&at, false, routes);
    if (!routes->count)
        add_interfaces(&at, true, routes);
}

void route_to_self(const char *listen, char address[ADDRESS_BYTES_MAX + 1])
{
    struct endpoint at;

    if (!route_split(listen, &at))
        *address = '\0';
    else if (is_wildcard(at.host))
        snprintf(address, ADDRESS_BYTES_MAX + 1, "127.0.0.1:%u", at.port);
    else
        snprintf(address, ADDRESS_BYTES_MAX + 1, "%s", listen);
}
