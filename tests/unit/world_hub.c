/* The simulated network. A host deals with a call at once, and the reply arrives when its link
 * would have carried it. Waiting for a reply moves the clock. */
#include "tests/unit/world.h"

enum {
    LATENCY_US = 2000
};

struct simulated_hub {
    struct hub hub;
    struct world *world;
    struct call_queue replies[HOSTS_MAX]; /* Each in the order of arrival. */
};

struct simulated_link {
    struct partner partner;
    struct simulated_hub *hub;
    size_t host;
};

/* Returns the bytes that a real link would have carried. */
static size_t exchange(const struct env *env, struct host *host, struct call *call)
{
    struct buffer head = {0};

    request_encode(&call->request, &call->ticket, &head);

    size_t bytes = head.size + shared_bytes(call->request.bulk).size;

    (host->serve ? host->serve : host_serve)(host, call);
    reply_encode(env, &(struct secret_key){0}, &call->ticket, &call->reply, &head);
    bytes += head.size + shared_bytes(call->reply.bulk).size;
    buffer_free(&head);
    assert_in_range(call->request.op, 0, OPERATIONS_MAX - 1);
    host->traffic.calls[call->request.op]++;
    host->traffic.bytes[call->request.op] += bytes;
    return bytes;
}

static void submit(struct partner *partner, struct call *call)
{
    struct simulated_link *link = (struct simulated_link *)partner;
    struct world *world = link->hub->world;
    struct host *host = &world->hosts[link->host];
    int64_t now_us = world->now_us;
    size_t bytes = 0;

    if (host->offline) {
        status_explain("it is switched off");
        reply_conclude(&call->reply, ST_UNREACHABLE);
    } else {
        bytes = exchange(&world->env, host, call);
    }
    host->busy_until_us =
        MAX(host->busy_until_us, now_us) + (int64_t)((double)bytes / host->rate * 1e6);
    call->done_us = host->busy_until_us + LATENCY_US;
    call_queue_push(&link->hub->replies[link->host], call);
}

static void close_link(struct partner *partner)
{
    struct simulated_link *link = (struct simulated_link *)partner;

    status_explain("the link was closed");
    for (struct call *call = link->hub->replies[link->host].first; call; call = call->next) {
        reply_conclude(&call->reply, ST_UNREACHABLE);
        call->done_us = link->hub->world->now_us;
    }
    link->hub->world->hosts[link->host].busy_until_us = 0;
    free(link);
}

static struct partner *connect_host(struct hub *any, const struct member *member)
{
    struct simulated_hub *hub = (struct simulated_hub *)any;
    struct simulated_link link = {{submit, close_link}, hub, 0};

    while (!public_key_equal(&hub->world->hosts[link.host].key, &member->card.key))
        assert_true(++link.host < hub->world->host_count);
    return memory_copy(&link, sizeof link);
}

static struct call *collect(struct hub *any, int64_t timeout_ms)
{
    struct simulated_hub *hub = (struct simulated_hub *)any;
    int64_t now_us = hub->world->now_us, until_us = now_us + timeout_ms * 1000;
    struct call_queue *next = NULL;

    for (struct call_queue *queue = hub->replies; queue < hub->replies + hub->world->host_count;
         queue++)
        if (queue->count && queue->first->done_us <= until_us) {
            until_us = queue->first->done_us;
            next = queue;
        }
    hub->world->now_us += MAX(until_us - now_us, 0);
    return next ? call_queue_pop(next) : NULL;
}

static void close_hub(struct hub *hub)
{
    free(hub);
}

struct hub *world_hub(struct world *world)
{
    struct simulated_hub hub = {
        .hub = {.connect = connect_host, .collect = collect, .close = close_hub}, .world = world};

    return memory_copy(&hub, sizeof hub);
}

void world_reset_traffic(struct world *world)
{
    for (size_t i = 0; i < world->host_count; i++)
        world->hosts[i].traffic = (struct traffic){0};
}

uint64_t traffic_bytes(const struct traffic *traffic)
{
    uint64_t bytes = 0;

    for (size_t op = 0; op < OPERATIONS_MAX; op++)
        bytes += traffic->bytes[op];
    return bytes;
}
