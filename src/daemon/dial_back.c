/* Each dial-back has a thread, since it may take seconds and the host must go on serving. */
#include "src/daemon/dial_back.h"

#include "base/memory.h"
#include "base/pool.h"
#include "proto/link.h"

#include <stdlib.h>

enum {
    DIAL_BACKS_MAX = ROUTES_MAX
};

struct dial_back {
    bool busy;
    atomic_bool finished;
    pthread_t thread;
    const struct env *env;
    const struct identity *self;
    struct uplink uplink;
    struct card card; /* With only the route to try. */
    struct visit visit;
};

struct dial_backs {
    const struct home *home;
    struct dial_back each[DIAL_BACKS_MAX];
};

struct dial_backs *dial_backs_new(const struct home *home)
{
    struct dial_backs *all = memory_zeroed(1, sizeof *all);

    all->home = home;
    return all;
}

static void *dial(void *argument)
{
    struct dial_back *job = argument;
    struct call call = {.request.op = OP_PING};
    enum status st = link_call_once(job->env, &job->uplink, job->self, &job->card, &call);

    /* A partner chooses its own routes, so the true reason would tell it which ports are open on
     * our network. */
    if (st != ST_OK)
        buffer_add_text(&job->visit.call.reply.body, st == ST_DENIED
                                                         ? "it was turned away"
                                                         : "it got no answer from Kith there");
    call_clear(&call);
    atomic_store(&job->finished, true);
    return NULL;
}

enum status dial_back_start(struct dial_backs *all, const struct member *member,
                            struct visit *visit)
{
    struct bytes asked = shared_bytes(visit->call.request.bulk);
    const struct strings *routes = &member->card.routes;
    struct dial_back *job = all->each;
    size_t index = 0;

    while (index < routes->count && !bytes_equal(asked, bytes_of_text(routes->items[index])))
        index++;
    while (job < all->each + DIAL_BACKS_MAX && job->busy)
        job++;
    if (index == routes->count)
        return fail(ST_MISSING, "it does not know us by that address");
    if (job == all->each + DIAL_BACKS_MAX)
        return fail(ST_FULL, "it is busy dialling others");
    *job = (struct dial_back){.env = all->home->env,
                              .self = &all->home->identity,
                              .uplink = all->home->uplink,
                              .card = {.kind = PARTNER_PEER, .key = member->card.key},
                              .visit = *visit};
    strings_add(&job->card.routes, routes->items[index]);

    enum status st = thread_start(&job->thread, dial, job);

    job->busy = st == ST_OK;
    if (st != ST_OK)
        card_free(&job->card);
    return st;
}

static void collect(struct dial_back *job)
{
    pthread_join(job->thread, NULL);
    card_free(&job->card);
    job->busy = false;
}

bool dial_back_finished(struct dial_backs *all, struct visit *out)
{
    for (struct dial_back *job = all->each; job < all->each + DIAL_BACKS_MAX; job++)
        if (job->busy && atomic_load(&job->finished)) {
            collect(job);
            *out = job->visit;
            return true;
        }
    return false;
}

bool dial_backs_are_pending(const struct dial_backs *all)
{
    for (size_t i = 0; i < DIAL_BACKS_MAX; i++)
        if (all->each[i].busy)
            return true;
    return false;
}

void dial_backs_free(struct dial_backs *all)
{
    for (size_t i = 0; all && i < DIAL_BACKS_MAX; i++)
        if (all->each[i].busy) {
            collect(&all->each[i]);
            call_clear(&all->each[i].visit.call);
        }
    free(all);
}
