/* libnatpmp and miniupnpc. */
#include "proto/portmap.h"

#include <arpa/inet.h>
#include <miniupnpc/miniupnpc.h>
#include <miniupnpc/upnpcommands.h>
#include <miniupnpc/upnperrors.h>
#include <natpmp.h>
#include <poll.h>
#include <stdio.h>

enum {
    /* libnatpmp would go on asking a router that lacks it for two minutes. */
    NATPMP_STEPS = 20,
    NATPMP_STEP_MS = 100,
    DISCOVERY_MS = 2000,
    MULTICAST_HOPS = 2,
    UPNP_PERMANENT_LEASES_ONLY = 725,
};

static bool natpmp_answer(natpmp_t *router, int sent, natpmpresp_t *out)
{
    int result = sent < 0 ? sent : NATPMP_TRYAGAIN;

    for (int step = 0; result == NATPMP_TRYAGAIN && step < NATPMP_STEPS; step++) {
        poll(&(struct pollfd){.fd = router->s, .events = POLLIN}, 1, NATPMP_STEP_MS);
        result = readnatpmpresponseorretry(router, out);
    }
    return result == 0;
}

/* A lease of 0 removes the mapping. */
static bool map_by_natpmp(unsigned port, uint32_t lease_seconds, char *address)
{
    natpmpresp_t public = {0}, mapping = {0};
    char host[INET_ADDRSTRLEN];
    natpmp_t router;

    if (initnatpmp(&router, 0, 0) != 0)
        return false;

    bool mapped =
        natpmp_answer(&router, sendpublicaddressrequest(&router), &public) &&
        natpmp_answer(&router,
                      sendnewportmappingrequest(&router, NATPMP_PROTOCOL_TCP, (uint16_t)port,
                                                lease_seconds ? (uint16_t)port : 0, lease_seconds),
                      &mapping);

    closenatpmp(&router);
    if (mapped)
        snprintf(address, ADDRESS_BYTES_MAX + 1, "%s:%u",
                 inet_ntop(AF_INET, &public.pnu.publicaddress.addr, host, sizeof host),
                 mapping.pnu.newportmapping.mappedpublicport);
    return mapped;
}

static int add_upnp_mapping(const struct UPNPUrls *urls, const char *service, const char *port,
                            const char *ours, uint32_t lease_seconds)
{
    char lease[16];

    snprintf(lease, sizeof lease, "%u", lease_seconds);

    int result = UPNP_AddPortMapping(urls->controlURL, service, port, port, ours, "Kith", "TCP",
                                     NULL, lease);

    if (result == UPNP_PERMANENT_LEASES_ONLY)
        result = UPNP_AddPortMapping(urls->controlURL, service, port, port, ours, "Kith", "TCP",
                                     NULL, "0");
    return result;
}

static enum status map_by_upnp(unsigned port, uint32_t lease_seconds, char *address)
{
    char ours[64] = "", public[64] = "", number[8];
    struct UPNPUrls urls = {0};
    struct IGDdatas data = {0};
    int result = 0;
    struct UPNPDev *devices = upnpDiscover(DISCOVERY_MS, NULL, NULL, 0, 0, MULTICAST_HOPS, &result);
#if MINIUPNPC_API_VERSION >= 18
    bool found = devices && UPNP_GetValidIGD(devices, &urls, &data, ours, sizeof ours, NULL, 0) > 0;
#else
    bool found = devices && UPNP_GetValidIGD(devices, &urls, &data, ours, sizeof ours) > 0;
#endif

    snprintf(number, sizeof number, "%u", port);
    if (found && !lease_seconds)
        result =
            UPNP_DeletePortMapping(urls.controlURL, data.first.servicetype, number, "TCP", NULL);
    else if (found && (result = add_upnp_mapping(&urls, data.first.servicetype, number, ours,
                                                 lease_seconds)) == 0)
        result = UPNP_GetExternalIPAddress(urls.controlURL, data.first.servicetype, public);
    FreeUPNPUrls(&urls);
    freeUPNPDevlist(devices);
    if (!found)
        return fail(ST_UNREACHABLE, "no router here answers NAT-PMP or UPnP");
    if (result != 0)
        return fail(ST_UNREACHABLE, "the router will not forward port %u (%s)", port,
                    strupnperror(result) ? strupnperror(result) : "no reason");
    snprintf(address, ADDRESS_BYTES_MAX + 1, "%s:%u", public, port);
    return ST_OK;
}

enum status portmap_open(unsigned port, char address[ADDRESS_BYTES_MAX + 1])
{
    enum status st = map_by_natpmp(port, PORTMAP_LEASE_SECONDS, address)
                         ? ST_OK
                         : map_by_upnp(port, PORTMAP_LEASE_SECONDS, address);

    if (st == ST_OK && route_check(address) != ST_OK)
        return fail(ST_UNREACHABLE, "the router has no public address");
    return st;
}

/* If neither works, the lease runs out by itself. */
void portmap_close(unsigned port)
{
    char address[ADDRESS_BYTES_MAX + 1];

    if (!map_by_natpmp(port, 0, address))
        map_by_upnp(port, 0, address);
}
