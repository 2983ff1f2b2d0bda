/* The host's side of each operation. */
#include "store/shelf/account.h"

#include "base/memory.h"
#include "store/shelf/ballast.h"
#include "store/shelf/fence.h"
#include "store/shelf/intake.h"
#include "store/shelf/quota.h"
#include "store/shelf/root_rack.h"

#include <stdlib.h>
#include <sys/stat.h>

struct account {
    struct stock stock;
    struct intake intake;
};

enum status account_open(const struct env *env, const char *path, const char *ledger_path,
                         struct account **out)
{
    struct account *account = memory_zeroed(1, sizeof *account);
    enum status st = stock_open(&account->stock, env, path, ledger_path);

    account->intake.stock = &account->stock;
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

void account_flush(struct account *account)
{
    intake_flush(&account->intake);
}

void account_rest(struct account *account)
{
    ledger_rest(account->stock.ledger);
}

enum status account_usage(struct account *account, const struct terms *terms, struct usage *out)
{
    return quota_usage(&account->stock, terms, account->intake.growth_bytes, out);
}

enum status account_glance(struct account *account, const struct terms *terms, struct usage *out)
{
    stock_trust_ledger(&account->stock);
    return account_usage(account, terms, out);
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

/* Could any of these addresses be in the bin? */
static bool bin_is_named(unsigned bin, const struct inventory *addresses)
{
    for (size_t i = 0; i < addresses->count; i++)
        if (stored_bin_of(&addresses->swaths[i].first) == bin)
            return true;
    return false;
}

/* OP_DELETE and OP_REVIVE. The work is bounded by what we hold, not by what the request names. */
static enum status change_blocks(struct account *account, const struct terms *terms,
                                 const struct request *request, uint64_t room_bytes)
{
    struct stock *stock = &account->stock;
    struct inventory named = {0};
    enum status st = inventory_apply(&named, shared_bytes(request->bulk));

    if (st == ST_OK && named.count > REQUEST_SWATHS_MAX)
        st = fail(ST_MALFORMED, "a request names %d swaths at most", REQUEST_SWATHS_MAX);
    if (st == ST_OK && request->op == OP_DELETE)
        st = root_rack_check_known(stock->dir, &request->roots);
    for (unsigned bin = 0; st == ST_OK && bin < BLOCK_BINS; bin++) {
        struct copy *copies = NULL;
        size_t count = 0;

        if (bin_is_named(bin, &named))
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
                            const struct request *request, const struct usage *usage)
{
    struct stock *stock = &account->stock;
    uint64_t room_bytes = quota_for_roots(stock, usage);
    struct bytes root = shared_bytes(request->bulk);
    enum status st = request_check_root(request);

    if (st != ST_OK)
        return st;
    st = root_rack_expire(stock->env, stock->dir, env_wall_ms(stock->env) - terms->hold_ms);
    if (st == ST_OK)
        st = locker_confirm(stock->locker);
    if (st == ST_OK)
        st = root_rack_put(stock->env, stock->dir, root, &request->roots, room_bytes);
    if (st != ST_OK)
        locker_doubt_folders(stock->locker);
    stock_weigh_roots(stock);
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

    if (request->op == OP_PUT_ROOT)
        st = put_root(account, terms, request, &usage);
    else
        st = change_blocks(account, terms, request, quota_left(&usage));
    if (st == ST_OK && request->op == OP_PUT_ROOT)
        ballast_load(account->stock.env, account->stock.dir, &usage);
    return stock_end(&account->stock, st);
}

static enum status fence(struct account *account, struct call *call)
{
    struct version newest = {0};
    enum status st = locker_confirm(account->stock.locker);

    if (st == ST_OK)
        st = fence_raise(account->stock.env, account->stock.dir, &call->request.tenant,
                         &call->request.address.stripe.version, &newest);
    if (st != ST_OK)
        locker_doubt_folders(account->stock.locker);
    buffer_add(&call->reply.body, &newest, VERSION_BYTES);
    return st;
}

static enum status carry_out(struct account *account, const struct terms *terms, struct call *call)
{
    const struct request *request = &call->request;

    switch (request->op) {
    case OP_PING:
        return ST_OK;
    case OP_PUT:
        if (request->flags & PUT_RESERVE)
            ballast_drop_if_tight(account->stock.dir);
        return intake_put(&account->intake, terms, call);
    case OP_GET:
        return get(account, request, &call->reply);
    case OP_GET_ROOT:
        return root_rack_get(account->stock.dir, &request->root, &call->reply.bulk);
    case OP_SURVEY:
        account_flush(account);
        return survey(account, terms, request, &call->reply);
    case OP_FENCE:
        account_flush(account);
        ballast_drop_if_tight(account->stock.dir);
        return fence(account, call);
    case OP_DELETE:
    case OP_REVIVE:
    case OP_PUT_ROOT:
        account_flush(account);
        ballast_drop_if_tight(account->stock.dir);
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
    stock_weigh_roots(stock);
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
