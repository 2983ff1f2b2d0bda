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

struct endpoint {
    char host[HOST_NAME_BYTES_MAX + 1];
    unsigned port;
};

static bool is_ip(int family, const char *host)
{
    struct in6_addr address;

    return inet_pton(family, host, &address) == 1;
}

static bool split(const char *route, struct endpoint *out)
{
    const char *colon = strrchr(route, ':');
    uint64_t port;

    if (!colon || colon == route || colon - route > HOST_NAME_BYTES_MAX ||
        units_parse_count(colon + 1, 1, UINT16_MAX, &port) != ST_OK)
        return false;

    bool bracketed = *route == '[' && colon[-1] == ']';

    snprintf(out->host, sizeof out->host, "%.*s", (int)(colon - route) - 2 * bracketed,
             route + bracketed);
    out->port = (unsigned)port;
    return bracketed ? is_ip(AF_INET6, out->host) : !strchr(out->host, ':');
}

static bool is_wildcard(const char *host)
{
    return strcmp(host, "*") == 0 || strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
}

enum status route_check(const char *route)
{
    struct endpoint at;

    if (!split(route, &at) || (at.host[strspn(at.host, NAME_LETTERS ":")] && !is_wildcard(at.host)))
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

    if (split(listen, &at) &&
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

    if (route_check(route) != ST_OK || !split(route, &at))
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

    if (!split(listen, &at))
        return;
    if (!is_wildcard(at.host)) {
        strings_add(routes, listen);
        return;
    }
    add_interfaces(&at, false, routes);
    if (!routes->count)
        add_interfaces(&at, true, routes);
}
