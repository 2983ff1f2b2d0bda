/* The host's side of each operation. */
#include "store/shelf/account.h"

#include "base/memory.h"
#include "base/units.h"
#include "store/shelf/root_rack.h"
#include "store/shelf/stock.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

/* Every agreement has room for roots, even one that gives no space. */
#define ROOT_ROOM_BYTES (4 * MIB)
/* This part of a quota, and of the disk, is only for PUT_RESERVE. */
#define RESERVE_DIVISOR 32
#define QUOTA_RESERVE_BYTES_MAX (1024 * MIB)
#define DISK_RESERVE_BYTES_MAX (64 * MIB)

struct staged {
    struct call *call;
    struct incoming incoming;
    uint64_t charge;
    bool is_new, condemns;
    int64_t hold_ms;
};

struct account {
    struct stock stock;
    struct staged batch[ACCOUNT_BATCH_MAX];
    size_t staged_count;
    uint64_t staged_bytes;
};

enum status account_open(const struct env *env, const char *path, const char *ledger_path,
                         struct account **out)
{
    struct account *account = memory_zeroed(1, sizeof *account);
    enum status st = stock_open(&account->stock, env, path, ledger_path);

    *out = st == ST_OK ? account : NULL;
    if (st != ST_OK)
        account_close(account);
    return st;
}

void account_close(struct account *account)
{
    if (!account)
        return;
    account_flush(account);
    stock_close(&account->stock);
    free(account);
}

bool account_is_at(const struct account *account, const char *path)
{
    struct stat ours, there;

    return fstat(account->stock.dir, &ours) == 0 && stat(path, &there) == 0 &&
           ours.st_dev == there.st_dev && ours.st_ino == there.st_ino;
}

static uint64_t minus(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static uint64_t quota_left(const struct account *account, const struct usage *usage, bool reserve)
{
    uint64_t kept = MIN(usage->quota_bytes / RESERVE_DIVISOR, QUOTA_RESERVE_BYTES_MAX);
    uint64_t used = usage->stored_bytes + usage->held_bytes + account->staged_bytes;

    return minus(usage->quota_bytes, used + (reserve ? 0 : kept));
}

static uint64_t disk_left(const struct account *account)
{
    struct statvfs disk;

    if (fstatvfs(account->stock.dir, &disk) != 0 || disk.f_blocks == 0)
        return SIZE_BYTES_MAX;

    uint64_t kept =
        MIN((uint64_t)disk.f_blocks * disk.f_frsize / RESERVE_DIVISOR, DISK_RESERVE_BYTES_MAX);

    return minus((uint64_t)disk.f_bavail * disk.f_frsize, kept);
}

enum status account_usage(struct account *account, const struct terms *terms, struct usage *out)
{
    struct stock *stock = &account->stock;
    enum status st = stock->ledger ? ST_OK : stock_take(stock);

    if (st != ST_OK)
        return st;

    struct ledger_totals totals = ledger_totals(stock->ledger);
    int64_t frees_in_ms = totals.last_deleted_ms + terms->hold_ms - env_wall_ms(stock->env);
    uint64_t on_disk = disk_left(account);

    *out = (struct usage){
        .quota_bytes = terms->space_bytes,
        .stored_bytes = totals.stored_bytes,
        .held_bytes = totals.held_bytes,
        .hold_ms = terms->hold_ms,
        .frees_in_ms = totals.held_bytes ? MAX(frees_in_ms, 0) : 0,
    };
    out->free_bytes = MIN(quota_left(account, out, false), on_disk);
    return stock_verdict(stock);
}

enum status account_glance(struct account *account, const struct terms *terms, struct usage *out)
{
    stock_trust_ledger(&account->stock);
    return account_usage(account, terms, out);
}

static enum status check_room(struct account *account, const struct terms *terms, uint64_t charge,
                              bool reserve)
{
    struct usage usage;
    enum status st = account_usage(account, terms, &usage);

    if (st != ST_OK)
        return st;
    if (charge > quota_left(account, &usage, reserve) && usage.held_bytes)
        return fail(ST_FULL,
                    "the %s that it gives us is used up; %s is on hold and frees within %s",
                    units_size(usage.quota_bytes).text, units_size(usage.held_bytes).text,
                    units_duration(usage.frees_in_ms).text);
    if (charge > quota_left(account, &usage, reserve))
        return fail(ST_FULL, "the %s that it gives us is used up",
                    units_size(usage.quota_bytes).text);
    return reserve || charge <= usage.free_bytes ? ST_OK : fail(ST_FULL, "its disk is full");
}

/* The same bytes are written again all the same: the first copy's sync may have failed. */
static enum status look_at_address(struct account *account, struct staged *staged)
{
    const struct request *request = &staged->call->request;
    struct shared *present;
    enum status st =
        locker_load(account->stock.locker, &(struct copy){.address = request->address}, &present);

    staged->is_new = st == ST_MISSING;
    staged->condemns =
        st == ST_OK && !bytes_equal(shared_bytes(present), shared_bytes(request->bulk));
    shared_release(present);
    if (staged->condemns && !(request->flags & PUT_CONDEMN))
        return fail(ST_CONFLICT, "it has other bytes at that address");
    return st == ST_MISSING || st == ST_CORRUPT ? ST_OK : st;
}

/* What the put adds to the account, which is nothing when it takes the place of as much. */
static uint64_t growth_of(struct account *account, const struct staged *staged)
{
    struct copy live = {.address = staged->call->request.address};
    uint64_t replaced = 0;

    if ((staged->condemns && staged->hold_ms) ||
        locker_measure(account->stock.locker, &live, &replaced) != ST_OK)
        return staged->charge;
    return minus(staged->charge, replaced);
}

static bool is_staged(const struct account *account, const struct block_address *address)
{
    for (size_t i = 0; i < account->staged_count; i++)
        if (block_address_equal(&account->batch[i].call->request.address, address))
            return true;
    return false;
}

static enum status put(struct account *account, const struct terms *terms, struct call *call)
{
    const struct request *request = &call->request;
    struct bytes block = shared_bytes(request->bulk);

    if (block.size == 0 || block.size > BLOCK_BYTES_MAX)
        return fail(ST_MALFORMED, "a block has 1 to %d bytes", BLOCK_BYTES_MAX);
    if (request->checksum != block_checksum(&request->address, block))
        return fail(ST_CORRUPT, "the block was damaged on its way");
    if (account->staged_count == ACCOUNT_BATCH_MAX || is_staged(account, &request->address))
        account_flush(account);

    struct staged staged = {call, .charge = locker_block_charge(block.size),
                            .hold_ms = terms->hold_ms};
    enum status st = look_at_address(account, &staged);
    uint64_t growth = st == ST_OK ? growth_of(account, &staged) : 0;

    if (growth)
        st = check_room(account, terms, growth, request->flags & PUT_RESERVE);
    if (st == ST_OK)
        st = locker_receive(account->stock.locker, &request->address, request->checksum, block,
                            &staged.incoming);
    if (st == ST_OK) {
        account->batch[account->staged_count++] = staged;
        account->staged_bytes += growth;
    }
    shared_release(call->request.bulk);
    call->request.bulk = NULL;
    return st;
}

static enum status place(struct account *account, struct staged *staged)
{
    const struct block_address *address = &staged->call->request.address;
    enum status st = ST_OK;

    if (staged->condemns)
        st = stock_retire(&account->stock, address, staged->hold_ms);
    return st == ST_OK ? stock_place(&account->stock, &staged->incoming, address, staged->charge)
                       : st;
}

/* Blocks whose names may not be durable must not turn up in an inventory. */
static void withdraw(struct account *account, struct staged *staged)
{
    struct copy live = {.address = staged->call->request.address};

    if (staged->is_new && locker_remove(account->stock.locker, &live) != ST_OK)
        env_note(account->stock.env, NOTE_WARNING, "%s", status_text());
}

void account_flush(struct account *account)
{
    struct staged *first = account->batch, *end = first + account->staged_count;
    struct failure common = {0};

    if (first == end)
        return;
    for (struct staged *each = first; each < end; each++)
        reply_conclude(&each->call->reply, locker_sync(account->stock.locker, &each->incoming));
    failure_keep(&common, stock_begin(&account->stock));
    if (common.status == ST_OK) {
        for (struct staged *each = first; each < end; each++)
            if (each->call->reply.status == ST_OK)
                reply_conclude(&each->call->reply, place(account, each));
        failure_keep(&common, stock_end(&account->stock, ST_OK));
    }
    for (struct staged *each = first; each < end; each++) {
        reply_conclude(&each->call->reply, failure_raise(&common));
        if (common.status != ST_OK)
            withdraw(account, each);
        locker_abandon(account->stock.locker, &each->incoming);
    }
    account->staged_count = account->staged_bytes = 0;
}

static enum status get(struct account *account, const struct request *request, struct reply *reply)
{
    struct stock *stock = &account->stock;
    struct copy copy = {.address = request->address};
    enum status st = request->as_of_ms && !stock->ledger ? stock_take(stock) : ST_OK;

    if (st == ST_OK && request->as_of_ms) {
        copy = ledger_copy_as_of(stock->ledger, &request->address, request->as_of_ms);
        st = stock_verdict(stock);
    }
    if (st == ST_OK)
        st = locker_read(stock->locker, &copy, request->offset, request->length, &reply->bulk);
    return st;
}

static bool has_expired(struct account *account, const struct terms *terms)
{
    int64_t first_ms = ledger_totals(account->stock.ledger).first_deleted_ms;

    return first_ms && first_ms + terms->hold_ms <= env_wall_ms(account->stock.env);
}

static enum status survey(struct account *account, const struct terms *terms,
                          const struct request *request, struct reply *reply)
{
    struct stock *stock = &account->stock;
    struct survey answer = {.clock_ms = MAX(env_wall_ms(stock->env), 0)};
    struct buffer room = {0};
    enum status st = stock_take(stock);

    /* A hold ends on time for an owner who is waiting for the space. */
    if (st == ST_OK && has_expired(account, terms))
        st = account_expire(account, terms->hold_ms);
    if (st == ST_OK)
        st = account_usage(account, terms, &answer.usage);
    if (st == ST_OK)
        st = stock_begin(stock);
    if (st == ST_OK) {
        ledger_survey(stock->ledger, request, &answer, &room);
        st = ledger_status(stock->ledger);
        st = stock_end(stock,
                       st == ST_OK ? root_rack_list(stock->dir, request->as_of_ms, &answer) : st);
    }
    if (st == ST_OK)
        survey_encode(&answer, &reply->body);
    buffer_free(&room);
    return st;
}

/* OP_DELETE and OP_REVIVE. The work is bounded by what we hold, not by what the request names. */
static enum status change_blocks(struct account *account, const struct terms *terms,
                                 const struct request *request, uint64_t room_bytes)
{
    struct stock *stock = &account->stock;
    struct inventory named = {0};
    enum status st = inventory_apply(&named, shared_bytes(request->bulk));

    if (st == ST_OK && request->op == OP_DELETE)
        st = root_rack_check_known(stock->dir, &request->roots);
    for (unsigned bin = 0; st == ST_OK && bin < LOCKER_BINS; bin++) {
        struct copy *copies = NULL;
        size_t count = 0;

        if (locker_bin_is_named(bin, &named))
            ledger_list(stock->ledger, bin, &copies, &count);
        for (size_t i = 0; st == ST_OK && i < count; i++) {
            const struct block_address *address = &copies[i].address;

            if (!inventory_has(&named, address))
                continue;
            inventory_remove(&named, address);
            st = request->op == OP_DELETE
                     ? stock_retire(stock, address, terms->hold_ms)
                     : stock_revive(stock, address, request->as_of_ms, terms->hold_ms, &room_bytes);
        }
        free(copies);
    }
    inventory_free(&named);
    return st == ST_OK ? ledger_status(stock->ledger) : st;
}

static enum status put_root(struct account *account, const struct terms *terms,
                            const struct request *request, uint64_t room_bytes)
{
    struct stock *stock = &account->stock;
    struct bytes root = shared_bytes(request->bulk);

    if (root.size == 0 || root.size > ROOT_BYTES_MAX)
        return fail(ST_MALFORMED, "a root has 1 to %d bytes", ROOT_BYTES_MAX);

    enum status st =
        root_rack_expire(stock->env, stock->dir, env_wall_ms(stock->env) - terms->hold_ms);

    if (st == ST_OK)
        st = root_rack_put(stock->env, stock->dir, root, &request->roots,
                           ROOT_ROOM_BYTES + room_bytes);
    return st;
}

static enum status change(struct account *account, const struct terms *terms,
                          const struct request *request)
{
    struct usage usage;
    enum status st = account_usage(account, terms, &usage);

    if (st == ST_OK)
        st = stock_begin(&account->stock);
    if (st != ST_OK)
        return st;

    uint64_t room_bytes = quota_left(account, &usage, true);

    if (request->op == OP_PUT_ROOT)
        st = put_root(account, terms, request, room_bytes);
    else
        st = change_blocks(account, terms, request, room_bytes);
    return stock_end(&account->stock, st);
}

static enum status carry_out(struct account *account, const struct terms *terms, struct call *call)
{
    const struct request *request = &call->request;

    switch (request->op) {
    case OP_PING:
        return ST_OK;
    case OP_PUT:
        return put(account, terms, call);
    case OP_GET:
        return get(account, request, &call->reply);
    case OP_GET_ROOT:
        return root_rack_get(account->stock.dir, &request->root, &call->reply.bulk);
    case OP_SURVEY:
        account_flush(account);
        return survey(account, terms, request, &call->reply);
    case OP_DELETE:
    case OP_REVIVE:
    case OP_PUT_ROOT:
        account_flush(account);
        return change(account, terms, request);
    default:
        return fail(ST_DENIED, "that is not a request for a shelf");
    }
}

void account_handle(struct account *account, const struct terms *terms, struct call *call)
{
    reply_conclude(&call->reply, carry_out(account, terms, call));
}

enum status account_expire(struct account *account, int64_t hold_ms)
{
    struct stock *stock = &account->stock;
    int64_t until_ms = hold_ms ? env_wall_ms(stock->env) - hold_ms : INT64_MAX;
    enum status st = stock_begin(stock);

    if (st != ST_OK)
        return st;
    for (struct copy copy; st == ST_OK && ledger_expired(stock->ledger, until_ms, &copy);)
        st = stock_remove(stock, &copy);
    if (st == ST_OK)
        st = root_rack_expire(stock->env, stock->dir, until_ms);
    return stock_end(stock, st);
}

enum status account_scrub(struct account *account, int64_t period_ms)
{
    struct stock *stock = &account->stock;
    struct shared *block = NULL;
    struct copy copy;
    enum status st = stock_begin(stock);

    if (st != ST_OK)
        return st;
    if (!ledger_scrub_next(stock->ledger, env_wall_ms(stock->env), period_ms, &copy))
        st = fail(ST_MISSING, "no block is due to be scrubbed");
    else if ((st = locker_load(stock->locker, &copy, &block)) == ST_MISSING)
        st = ST_OK; /* The next stock-taking will strike it. */
    if (st == ST_CORRUPT)
        ledger_mark_damaged(stock->ledger, &copy.address);
    shared_release(block);
    return stock_end(stock, st);
}
