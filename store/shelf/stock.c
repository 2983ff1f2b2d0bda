/* Keeping a ledger in step with its locker. */
#include "store/shelf/stock.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/sql.h"
#include "store/shelf/root_rack.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    STAMP_UNKNOWN = -1,
    /* A folder that changed this lately may change again within its file system's time step. */
    STAMP_STEP_MS = 3000,
};

enum status stock_open(struct stock *stock, const struct env *env, const char *path,
                       const char *ledger_path)
{
    enum status st = folder_open(AT_FDCWD, path, &stock->dir);

    stock->env = env;
    stock->ledger_path = memory_string(ledger_path);
    stock->locker = locker_new(env, stock->dir);
    stock->ledger = NULL;
    return st;
}

void stock_close(struct stock *stock)
{
    ledger_close(stock->ledger);
    locker_free(stock->locker);
    free(stock->ledger_path);
    file_close(&stock->dir);
}

static void drop_ledger(struct stock *stock)
{
    env_note(stock->env, NOTE_DETAIL, "rebuilding an index: %s", status_text());
    ledger_close(stock->ledger);
    stock->ledger = NULL;
    if (sql_discard(stock->env, stock->ledger_path) != ST_OK)
        env_note(stock->env, NOTE_DETAIL, "%s", status_text());
}

static enum status check_ledger(struct stock *stock, enum status st)
{
    if (st != ST_OK)
        drop_ledger(stock);
    return st;
}

static enum status take_bin(struct stock *stock, unsigned bin, bool exists)
{
    struct copy *found = NULL, *noted = NULL;
    size_t found_count = 0, noted_count = 0, f = 0, n = 0;
    enum status st = exists ? locker_list(stock->locker, bin, &found, &found_count) : ST_OK;

    ledger_list(stock->ledger, bin, &noted, &noted_count);
    while (st == ST_OK && (f < found_count || n < noted_count)) {
        int order = f == found_count   ? 1
                    : n == noted_count ? -1
                                       : copy_compare(&found[f], &noted[n]);
        uint64_t charge;

        if (order < 0)
            locker_doubt_bin(stock->locker, bin);
        if (order > 0)
            ledger_strike(stock->ledger, &noted[n]);
        else if (order < 0 && locker_measure(stock->locker, &found[f], &charge) == ST_OK)
            ledger_enter(stock->ledger, &found[f], charge);
        f += order <= 0;
        n += order >= 0;
    }
    free(found);
    free(noted);
    return st;
}

static enum status take_changed_bins(struct stock *stock)
{
    int64_t settled_ns = (env_wall_ms(stock->env) - STAMP_STEP_MS) * 1000000;
    int64_t stamps[BLOCK_BINS];
    enum status st = ST_OK;

    locker_bin_stamps(stock->locker, stamps);
    for (unsigned bin = 0; st == ST_OK && bin < BLOCK_BINS; bin++) {
        int64_t stamp = stamps[bin];

        if (stamp != stock->stamps[bin])
            st = take_bin(stock, bin, stamp != 0);
        stock->stamps[bin] = st == ST_OK && stamp < settled_ns ? stamp : STAMP_UNKNOWN;
    }
    return st;
}

static enum status open_ledger(struct stock *stock, const char *path)
{
    for (unsigned bin = 0; bin < BLOCK_BINS; bin++)
        stock->stamps[bin] = STAMP_UNKNOWN;
    return ledger_open(stock->env, path, &stock->ledger);
}

static enum status take_once(struct stock *stock, const char *ledger_path)
{
    enum status st = ST_OK;

    if (!stock->ledger) {
        locker_sweep(stock->locker);
        st = check_ledger(stock, open_ledger(stock, ledger_path));
    }
    if (st != ST_OK)
        return st;
    ledger_begin(stock->ledger);

    struct failure first = {0};

    failure_keep(&first, take_changed_bins(stock));
    if (locker_confirm(stock->locker) != ST_OK) /* A dying disk must still be read. */
        env_note(stock->env, NOTE_WARNING, "%s", status_text());
    failure_keep(&first, check_ledger(stock, ledger_end(stock->ledger)));
    return failure_raise(&first);
}

void stock_weigh_roots(struct stock *stock)
{
    stock->root_bytes = root_rack_charge(stock->dir);
}

/* A new file cures damage. If that fails too, the disk is probably full. */
enum status stock_take(struct stock *stock)
{
    const char *const places[] = {stock->ledger_path, stock->ledger_path, NULL};
    enum status st = take_once(stock, places[0]);

    for (size_t i = 1; st != ST_OK && !stock->ledger && i < COUNT_OF(places); i++)
        st = take_once(stock, places[i]);
    stock_weigh_roots(stock);
    return st;
}

void stock_trust_ledger(struct stock *stock)
{
    if (!stock->ledger && access(stock->ledger_path, F_OK) == 0)
        check_ledger(stock, open_ledger(stock, stock->ledger_path));
    stock_weigh_roots(stock);
}

enum status stock_verdict(struct stock *stock)
{
    return check_ledger(stock, ledger_status(stock->ledger));
}

enum status stock_begin(struct stock *stock)
{
    enum status st = stock->ledger ? ST_OK : stock_take(stock);

    if (st == ST_OK)
        ledger_begin(stock->ledger);
    return st;
}

enum status stock_end(struct stock *stock, enum status so_far)
{
    struct failure first = {0};

    failure_keep(&first, so_far);
    failure_keep(&first, locker_settle(stock->locker));
    if (ledger_end(stock->ledger) != ST_OK || so_far == ST_CACHE)
        drop_ledger(stock);
    return failure_raise(&first);
}

enum status stock_place(struct stock *stock, struct incoming *incoming,
                        const struct block_address *address, uint64_t charge)
{
    enum status st = locker_place(stock->locker, incoming, address);

    if (st == ST_OK)
        ledger_enter(stock->ledger, &(struct copy){.address = *address}, charge);
    return st;
}

enum status stock_remove(struct stock *stock, const struct copy *copy)
{
    enum status st = locker_remove(stock->locker, copy);

    if (st == ST_OK)
        ledger_strike(stock->ledger, copy);
    return st;
}

static enum status move(struct stock *stock, const struct copy *copy, int64_t deleted_ms,
                        uint64_t charge)
{
    enum status st = locker_move(stock->locker, copy, deleted_ms);

    if (st == ST_OK) {
        ledger_strike(stock->ledger, copy);
        ledger_enter(stock->ledger, &(struct copy){copy->address, deleted_ms}, charge);
    }
    return st;
}

enum status stock_retire(struct stock *stock, const struct block_address *address, int64_t hold_ms)
{
    struct copy live = {.address = *address}, held = {*address, MAX(env_wall_ms(stock->env), 1)};
    uint64_t charge, other;
    enum status st = locker_measure(stock->locker, &live, &charge);

    if (st != ST_OK)
        return st == ST_MISSING ? ST_OK : st;
    if (hold_ms == 0)
        return stock_remove(stock, &live);
    /* Never rename over a copy that went on hold in the same millisecond (invariant 3). */
    while ((st = locker_measure(stock->locker, &held, &other)) == ST_OK)
        held.deleted_ms++;
    return st == ST_MISSING ? move(stock, &live, held.deleted_ms, charge) : st;
}

static enum status copy_back(struct stock *stock, const struct copy *held, int64_t hold_ms)
{
    const struct block_address *address = &held->address;
    struct incoming incoming = {.fd = -1};
    struct shared *block;
    enum status st = locker_load(stock->locker, held, &block);

    if (st == ST_OK)
        st = locker_receive(stock->locker, address, block_checksum(address, shared_bytes(block)),
                            shared_bytes(block), &incoming);
    if (st == ST_OK)
        st = locker_sync(stock->locker, &incoming);
    if (st == ST_OK)
        st = stock_retire(stock, address, hold_ms);
    if (st == ST_OK)
        st = stock_place(stock, &incoming, address, locker_block_charge(block->size));
    locker_abandon(stock->locker, &incoming);
    shared_release(block);
    return st == ST_CORRUPT ? ST_OK : st;
}

/* Only the last copy of an address is moved. Moving an earlier one would reorder them, and so let
 * the owner's key put other bytes in the way of a later look at the past. */
enum status stock_revive(struct stock *stock, const struct block_address *address, int64_t as_of_ms,
                         int64_t hold_ms, uint64_t *room_bytes)
{
    struct copy held = ledger_copy_as_of(stock->ledger, address, as_of_ms);

    if (!held.deleted_ms)
        return ST_OK;

    struct copy later = ledger_copy_as_of(stock->ledger, address, held.deleted_ms);
    uint64_t charge = ledger_charge(stock->ledger, &held);
    bool last = ledger_charge(stock->ledger, &later) == 0;
    enum status st = ledger_status(stock->ledger);

    if (st != ST_OK)
        return st;
    if (last)
        return move(stock, &held, 0, charge);
    if (charge > *room_bytes)
        return fail(ST_FULL, "there is no room to put an overwritten block back; ask for more "
                             "space, since a release would destroy the block");
    *room_bytes -= charge;
    return copy_back(stock, &held, hold_ms);
}
