/* Checking, staging and placing the blocks that an owner sends. */
#include "store/shelf/intake.h"

#include "base/memory.h"
#include "store/shelf/fence.h"
#include "store/shelf/quota.h"

/* The same bytes are written again all the same: the first copy's sync may have failed. */
static enum status look_at_address(struct intake *intake, struct staged *staged)
{
    const struct request *request = &staged->call->request;
    struct shared *present;
    enum status st =
        locker_load(intake->stock->locker, &(struct copy){.address = request->address}, &present);

    staged->is_new = st == ST_MISSING;
    staged->condemns =
        st == ST_OK && !bytes_equal(shared_bytes(present), shared_bytes(request->bulk));
    shared_release(present);
    if (staged->condemns && !(request->flags & PUT_CONDEMN))
        return fail(ST_CONFLICT, "it has other bytes at that address");
    return st == ST_MISSING || st == ST_CORRUPT ? ST_OK : st;
}

/* What the put adds to the account, which is nothing when it takes the place of as much. */
static uint64_t growth_of(struct intake *intake, const struct staged *staged)
{
    struct copy live = {.address = staged->call->request.address};
    uint64_t replaced = 0;

    if (staged->is_new || (staged->condemns && staged->hold_ms) ||
        locker_measure(intake->stock->locker, &live, &replaced) != ST_OK)
        return staged->charge;
    return staged->charge - MIN(staged->charge, replaced);
}

static enum status check_fence(const struct intake *intake, const struct request *request)
{
    if (!(request->flags & PUT_FENCED))
        return ST_OK;
    return fence_check(intake->stock->dir, &request->tenant, &request->address.stripe.version);
}

static bool is_staged(const struct intake *intake, const struct block_address *address)
{
    for (size_t i = 0; i < intake->count; i++)
        if (block_address_equal(&intake->batch[i].call->request.address, address))
            return true;
    return false;
}

enum status intake_put(struct intake *intake, const struct terms *terms, struct call *call)
{
    const struct request *request = &call->request;
    struct bytes block = shared_bytes(request->bulk);
    enum status st = request_check_block(request);

    if (st != ST_OK)
        return st;
    if (intake->count == ACCOUNT_BATCH_MAX || is_staged(intake, &request->address))
        intake_flush(intake);

    struct staged staged = {call, .charge = locker_block_charge(block.size),
                            .hold_ms = terms->hold_ms};

    st = check_fence(intake, request);
    if (st == ST_OK)
        st = look_at_address(intake, &staged);

    uint64_t growth = st == ST_OK ? growth_of(intake, &staged) : 0;

    if (growth)
        st = quota_check(intake->stock, terms, intake->growth_bytes, growth,
                         request->flags & PUT_RESERVE);
    if (st == ST_OK)
        st = locker_receive(intake->stock->locker, &request->address, request->checksum, block,
                            &staged.incoming);
    if (st == ST_OK) {
        intake->batch[intake->count++] = staged;
        intake->growth_bytes += growth;
    }
    shared_release(call->request.bulk);
    call->request.bulk = NULL;
    if (st == ST_OK && staged.condemns)
        intake_flush(intake);
    return st;
}

static enum status place(struct intake *intake, struct staged *staged)
{
    const struct block_address *address = &staged->call->request.address;
    enum status st = ST_OK;

    if (staged->condemns)
        st = stock_retire(intake->stock, address, staged->hold_ms);
    if (st == ST_OK)
        st = stock_place(intake->stock, &staged->incoming, address, staged->charge);
    /* Another process that shares the folder may have raised it, and looked, in the meantime. */
    return st == ST_OK ? check_fence(intake, &staged->call->request) : st;
}

/* Blocks whose names may not be durable must not turn up in an inventory. */
static void withdraw(struct intake *intake, struct staged *staged)
{
    struct copy live = {.address = staged->call->request.address};

    if (staged->is_new && locker_remove(intake->stock->locker, &live) != ST_OK)
        env_note(intake->stock->env, NOTE_WARNING, "%s", status_text());
}

void intake_flush(struct intake *intake)
{
    struct staged *first = intake->batch, *end = first + intake->count;
    struct failure common = {0};

    if (first == end)
        return;
    for (struct staged *each = first; each < end; each++)
        reply_conclude(&each->call->reply, locker_sync(intake->stock->locker, &each->incoming));
    failure_keep(&common, locker_confirm(intake->stock->locker));
    if (common.status == ST_OK)
        failure_keep(&common, stock_begin(intake->stock));
    if (common.status == ST_OK) {
        for (struct staged *each = first; each < end; each++)
            if (each->call->reply.status == ST_OK)
                reply_conclude(&each->call->reply, place(intake, each));
        failure_keep(&common, stock_end(intake->stock, ST_OK));
    }
    for (struct staged *each = first; each < end; each++) {
        reply_conclude(&each->call->reply, failure_raise(&common));
        if (common.status != ST_OK)
            withdraw(intake, each);
        locker_abandon(intake->stock->locker, &each->incoming);
    }
    intake->count = intake->growth_bytes = 0;
}
