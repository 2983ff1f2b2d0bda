/* The cleaner's bounded pipeline of fetching, rebuilding and delivering. */
#include "cleaner/workshop.h"

#include "store/disk/reader.h"

#include <assert.h>

enum {
    /* A cut connection fails all that is on it, and is no reason to pass a partner over. */
    DROPOUTS_FORGIVEN = 4 * WORKSHOP_BENCHES
};

static void on_delivered(struct errand *errand)
{
    struct bench *bench = errand->owner;
    struct workshop *workshop = bench->workshop;
    enum status st = reply_raise(&errand->call.reply);

    bench->pending--;
    if (st == ST_OK) {
        workshop->stripes += !bench->delivered;
        workshop->blocks++;
        workshop->bytes += errand->bytes;
        bench->delivered = true;
    } else if (st == ST_UNREACHABLE && workshop->refusals < DROPOUTS_FORGIVEN) {
        workshop->refusals++;
    } else if (!errand->seat->refuses) {
        env_note(workshop->circle->env, NOTE_WARNING, "partner %s does not take blocks: %s",
                 seat_name(errand->seat), status_text());
        errand->seat->refuses = true;
        workshop->refusals++;
    }
}

/* Our block is verified, so whatever else is at its address is wrong, and may be condemned. */
static void deliver(struct bench *bench, const struct delivery *delivery, struct shared *block)
{
    struct block_address address = {bench->plan.stripe.id, (uint8_t)delivery->position};

    bench->pending++;
    circle_put(bench->workshop->circle, delivery->to,
               (struct request){.address = address,
                                .flags = PUT_CONDEMN | (delivery->condemns ? PUT_RESERVE : 0)},
               block, on_delivered, bench);
}

/* After a failure the block counts as damaged or away, and the next round decodes it instead. */
static void on_copied(struct errand *errand)
{
    struct bench *bench = errand->owner;
    struct circle *circle = bench->workshop->circle;
    const struct delivery *delivery = &bench->plan.deliveries[errand->tag];
    struct stripe_keys keys = stripe_keys(&circle->home->master, &bench->plan.stripe);
    struct shared *block = errand->call.reply.bulk;
    enum status st = errand->call.reply.status;

    bench->pending--;
    if (st == ST_OK &&
        block_is_sound(&bench->plan.stripe, &keys, delivery->position, shared_bytes(block)))
        deliver(bench, delivery, block);
    else if (st != ST_UNREACHABLE && st != ST_DENIED)
        circle_blame(circle, errand->seat, &errand->call.request.address,
                     st == ST_OK ? ST_CORRUPT : st);
}

static void start_copies(struct bench *bench)
{
    const struct plan *plan = &bench->plan;

    for (size_t i = 0; i < plan->count; i++) {
        struct seat *from = plan->deliveries[i].from;
        struct request request = {
            .op = OP_GET,
            .address = {plan->stripe.id, (uint8_t)plan->deliveries[i].position},
            .length = stripe_block_bytes(&plan->stripe),
        };

        if (from) {
            bench->pending++;
            circle_send(bench->workshop->circle, from, &request, on_copied, bench)->tag = i;
        }
    }
}

void workshop_start(struct workshop *workshop, const struct plan *plan)
{
    struct bench *bench = workshop->benches;
    bool copies = true;

    while (bench->workshop)
        bench++;
    assert(bench < workshop->benches + WORKSHOP_BENCHES && plan->count > 0);
    *bench = (struct bench){.workshop = workshop, .plan = *plan};
    for (size_t i = 0; i < plan->count; i++)
        copies &= plan->deliveries[i].from != NULL;
    if (copies)
        start_copies(bench);
    else
        bench->reading = reading_start(workshop->circle, &plan->stripe, 0, plan->stripe.bytes);
}

static enum status rebuild(struct bench *bench)
{
    const struct plan *plan = &bench->plan;
    struct shared *blocks[POSITIONS_MAX];
    uint32_t positions = 0;

    for (size_t i = 0; i < plan->count; i++)
        positions |= 1U << plan->deliveries[i].position;

    enum status st = reading_rebuild(bench->reading, positions, blocks);

    reading_free(bench->reading);
    bench->reading = NULL;
    for (size_t i = 0; st == ST_OK && i < plan->count; i++)
        deliver(bench, &plan->deliveries[i], blocks[plan->deliveries[i].position]);
    blocks_release(blocks);
    if (st != ST_LOST && st != ST_NO_QUORUM)
        return st;
    start_copies(bench); /* What a leaving partner has can be saved without the rest. */
    return ST_OK;
}

static enum status await_fewer(struct workshop *workshop, size_t limit)
{
    enum status st = ST_OK;

    for (bool wait = false; st == ST_OK; wait = true) {
        size_t busy = 0;

        st = reader_pump(workshop->circle, wait);
        for (struct bench *bench = workshop->benches;
             st == ST_OK && bench < workshop->benches + WORKSHOP_BENCHES; bench++) {
            if (bench->reading && reading_is_over(bench->reading))
                st = rebuild(bench);
            if (!bench->reading && !bench->pending)
                bench->workshop = NULL;
            busy += bench->workshop != NULL;
        }
        if (busy < limit)
            break;
    }
    return st;
}

enum status workshop_await_room(struct workshop *workshop)
{
    return await_fewer(workshop, WORKSHOP_BENCHES);
}

enum status workshop_finish(struct workshop *workshop, enum status so_far)
{
    enum status st = so_far == ST_OK ? await_fewer(workshop, 1) : so_far;

    for (struct bench *bench = workshop->benches; bench < workshop->benches + WORKSHOP_BENCHES;
         bench++) {
        circle_abandon(workshop->circle, bench);
        reading_free(bench->reading);
        *bench = (struct bench){0};
    }
    return st;
}
