/* The sums behind a quota: what is stored, held and reserved, and what the disk has left. */
#include "store/shelf/quota.h"

#include "base/memory.h"
#include "base/units.h"

#include <sys/statvfs.h>

/* Every agreement has room for roots, even one that gives no space. */
#define ROOT_ROOM_BYTES (4 * MIB)
/* This part of a quota, and of the disk, is only for PUT_RESERVE. */
#define RESERVE_DIVISOR 32
#define QUOTA_RESERVE_BYTES_MAX (1024 * MIB)
#define DISK_RESERVE_BYTES_MAX (64 * MIB)

static uint64_t minus(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

uint64_t quota_left(const struct usage *usage)
{
    return minus(usage->quota_bytes, usage->stored_bytes + usage->held_bytes);
}

uint64_t quota_for_roots(const struct stock *stock, const struct usage *usage)
{
    return MAX(stock->root_bytes, ROOT_ROOM_BYTES) + quota_left(usage);
}

uint64_t quota_reserve(uint64_t quota_bytes)
{
    return MIN(quota_bytes / RESERVE_DIVISOR, QUOTA_RESERVE_BYTES_MAX);
}

static uint64_t left_after(const struct usage *usage, uint64_t pending_bytes, bool reserve)
{
    uint64_t kept = quota_reserve(usage->quota_bytes);

    return minus(quota_left(usage), pending_bytes + (reserve ? 0 : kept));
}

static uint64_t disk_left(const struct stock *stock)
{
    struct statvfs disk;

    if (fstatvfs(stock->dir, &disk) != 0 || disk.f_blocks == 0)
        return SIZE_BYTES_MAX;
    uint64_t kept =
        MIN((uint64_t)disk.f_blocks * disk.f_frsize / RESERVE_DIVISOR, DISK_RESERVE_BYTES_MAX);
    return minus((uint64_t)disk.f_bavail * disk.f_frsize, kept);
}

enum status quota_usage(struct stock *stock, const struct terms *terms, uint64_t pending_bytes,
                        struct usage *out)
{
    enum status st = stock->ledger ? ST_OK : stock_take(stock);

    if (st != ST_OK)
        return st;
    struct ledger_totals totals = ledger_totals(stock->ledger);
    int64_t frees_in_ms = totals.last_deleted_ms + terms->hold_ms - env_wall_ms(stock->env);
    uint64_t surplus_roots = minus(stock->root_bytes, ROOT_ROOM_BYTES);
    uint64_t on_disk = disk_left(stock);

    frees_in_ms = totals.held_bytes ? MAX(frees_in_ms, 0) : 0;
    *out = (struct usage){
        .quota_bytes = terms->space_bytes,
        .stored_bytes = totals.stored_bytes,
        .held_bytes = totals.held_bytes + surplus_roots,
        .hold_ms = terms->hold_ms,
        .frees_in_ms = MAX(frees_in_ms, surplus_roots ? terms->hold_ms : 0),
    };
    out->free_bytes = MIN(left_after(out, pending_bytes, false), on_disk);
    return stock_verdict(stock);
}

enum status quota_check(struct stock *stock, const struct terms *terms, uint64_t pending_bytes,
                        uint64_t charge, bool reserve)
{
    struct usage usage;
    enum status st = quota_usage(stock, terms, pending_bytes, &usage);

    if (st != ST_OK)
        return st;
    if (charge <= left_after(&usage, pending_bytes, reserve))
        return reserve || charge <= usage.free_bytes ? ST_OK : fail(ST_FULL, "its disk is full");
    if (!usage.held_bytes)
        return fail(ST_FULL, "the %s that it gives us is used up",
                    units_size(usage.quota_bytes).text);
    return fail(ST_FULL, "the %s that it gives us is used up; %s is on hold and frees within %s",
                units_size(usage.quota_bytes).text, units_size(usage.held_bytes).text,
                units_duration(usage.frees_in_ms).text);
}
