/* Errands: sending each to its seat, and noting what its reply says about the partner. */
#include "store/disk/circle.h"

#include "base/memory.h"
#include "store/disk/inquiry.h"
#include "store/disk/shipment.h"
#include "store/shelf/locker.h"

#include <stdlib.h>

enum {
    PUMP_WAIT_MS = 50
};

static struct partner *recipient(struct circle *circle, struct seat *seat, struct request *request)
{
    struct shipment *shipment = seat->shipment;

    if (!shipment || !shipment_takes(shipment, request))
        return seat->partner;
    if (request->op == OP_PUT && !shipment->warned) {
        env_note(circle->env, NOTE_WARNING,
                 "%s's blocks go to %s, and are safe only once %s has imported them",
                 seat_name(seat), shipment->dir, seat_name(seat));
        shipment->warned = true;
    }
    return shipment->carrier;
}

struct errand *circle_send(struct circle *circle, struct seat *seat, const struct request *request,
                           errand_done *done, void *owner)
{
    struct errand *errand = memory_zeroed(1, sizeof *errand);

    errand->call.request = *request;
    errand->seat = seat;
    errand->done = done;
    errand->owner = owner;
    errand->sent_us = env_steady_us(circle->env);
    errand->bytes = request->op == OP_GET ? request->length : shared_bytes(request->bulk).size;
    if (request->op == OP_GET || request->op == OP_SURVEY)
        errand->call.request.as_of_ms = circle->home->as_of_ms;
    errand->after = circle->errands;
    if (errand->after)
        errand->after->before = errand;
    circle->errands = errand;
    seat_note_sent(seat, errand->bytes, errand->sent_us);

    struct partner *partner = recipient(circle, seat, &errand->call.request);

    partner->submit(partner, &errand->call);
    return errand;
}

struct errand *circle_put(struct circle *circle, struct seat *seat, struct request request,
                          struct shared *block, errand_done *done, void *owner)
{
    request.op = OP_PUT;
    request.checksum = block_checksum(&request.address, shared_bytes(block));
    request.bulk = shared_hold(block);
    return circle_send(circle, seat, &request, done, owner);
}

void circle_abandon(struct circle *circle, const void *owner)
{
    for (struct errand *errand = circle->errands; errand; errand = errand->after)
        if (errand->owner == owner)
            errand->done = NULL;
}

static void free_errand(struct circle *circle, struct errand *errand)
{
    *(errand->before ? &errand->before->after : &circle->errands) = errand->after;
    if (errand->after)
        errand->after->before = errand->before;
    call_clear(&errand->call);
    free(errand);
}

void circle_drop_errands(struct circle *circle)
{
    for (struct call *call; (call = circle->hub->collect(circle->hub, 0));)
        free_errand(circle, (struct errand *)call);
}

static void note_put(struct circle *circle, const struct errand *errand)
{
    const struct block_address *address = &errand->call.request.address;
    struct report *report = &errand->seat->report;
    uint64_t charge = locker_block_charge(errand->bytes);

    if (errand->call.reply.status == ST_FULL)
        report->usage.free_bytes = 0;
    if (errand->call.reply.status != ST_OK)
        return;
    if (!inventory_has(&report->held, address)) {
        report->usage.stored_bytes += charge;
        report->usage.free_bytes -= MIN(charge, report->usage.free_bytes);
    }
    inventory_add(&report->held, address);
    inventory_remove(&report->vanished, address);
    circle_absolve(circle, errand->seat, address);
}

static void conclude(struct circle *circle, struct errand *errand)
{
    struct seat *seat = errand->seat;

    if (seat->shipment && errand->call.request.op == OP_SURVEY)
        shipment_amend_survey(seat->shipment, &errand->call.reply);

    enum status st = reply_raise(&errand->call.reply);

    seat_note_reply(seat, &errand->call, errand->sent_us, errand->bytes);
    if ((st == ST_UNREACHABLE || st == ST_DENIED) && seat->presence == PRESENCE_ONLINE)
        circle_note_presence(circle, seat, st);
    if (errand->call.request.op == OP_PUT)
        note_put(circle, errand);
    if (errand->done)
        errand->done(errand);
    free_errand(circle, errand);
}

enum status circle_pump(struct circle *circle, bool wait)
{
    int64_t now_us = env_steady_us(circle->env);

    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (seat->presence == PRESENCE_OFFLINE && !seat->inquiry.open && now_us >= seat->retry_us)
            inquiry_start(circle, seat);
    }
    for (struct call *call = circle->hub->collect(circle->hub, wait ? PUMP_WAIT_MS : 0); call;
         call = circle->hub->collect(circle->hub, 0))
        conclude(circle, (struct errand *)call);
    return env_check_stop(circle->env);
}

struct awaited {
    struct reply *reply;
    bool done;
};

static void take_reply(struct errand *errand)
{
    struct awaited *awaited = errand->owner;

    *awaited->reply = errand->call.reply;
    errand->call.reply = (struct reply){0};
    awaited->done = true;
}

enum status circle_call(struct circle *circle, struct seat *seat, const struct request *request,
                        struct reply *reply)
{
    struct awaited awaited = {.reply = reply};
    enum status st = ST_OK;

    circle_send(circle, seat, request, take_reply, &awaited);
    while (st == ST_OK && !awaited.done)
        st = circle_pump(circle, true);
    circle_abandon(circle, &awaited);
    return st == ST_OK ? reply_raise(reply) : st;
}
