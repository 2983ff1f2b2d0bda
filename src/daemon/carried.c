/* `kith shelf import` and `kith shelf export`. */
#include "src/daemon/carried.h"

#include "base/memory.h"
#include "base/sql.h"
#include "base/units.h"
#include "src/daemon/hosted.h"
#include "store/disk/shipment.h"
#include "store/shelf/marker.h"

#include <stdlib.h>
#include <unistd.h>

/* The owner's folder on the disk, for the caller to free. */
static char *folder_on_disk(const struct home *home, const char *dir, const struct member *owner)
{
    char *ours = shipment_folder(dir, &home->identity.public_key),
         *folder = owner_folder(ours, &owner->card.key);

    free(ours);
    return folder;
}

static enum status import_one(const struct home *home, struct shelf *shelf,
                              const struct member *owner, const char *from,
                              struct transfer *transfer)
{
    struct account *account;
    enum status st = shelf_account(shelf, &owner->card.key, true, &account);

    if (st == ST_OK)
        st = transfer_copy(home->env, from, account, &owner->we_give, transfer);
    if (st == ST_FULL)
        return fail_within(st, "not all of %s's blocks fit (see `kith partner set --space`)",
                           owner->card.name);
    return st == ST_UNREACHABLE ? ST_IO : st;
}

enum status carried_import(const struct home *home, const char *dir, struct transfer *transfer)
{
    struct shelf *shelf = hosted_shelf(home);
    struct failure first = {0};
    size_t owners = 0;

    /* One owner's trouble does not hold up the others. */
    for (size_t i = 0; env_check_stop(home->env) == ST_OK && i < home->roster.count; i++) {
        const struct member *owner = &home->roster.members[i];
        char *from = folder_on_disk(home, dir, owner);

        if (member_is_present(owner) &&
            marker_check(from, FOLDER_MARKER, &home->identity.public_key) == ST_OK) {
            failure_keep(&first, import_one(home, shelf, owner, from, transfer));
            owners++;
        }
        free(from);
    }
    shelf_free(shelf);
    failure_keep(&first, env_check_stop(home->env));
    if (first.status == ST_OK && !owners)
        return fail(ST_USAGE,
                    "%s has nothing that a partner has shipped to this machine; is it the right "
                    "disk, and mounted?",
                    dir);
    return failure_raise(&first);
}

/* The disk gets no index, so that it holds nothing but blocks and roots. */
static enum status export_to(const struct home *home, const char *from, const char *to,
                             struct transfer *transfer)
{
    char *ledger_path = memory_printf("%s/export-%d.db", home->path, (int)getpid());
    char *lock_path = memory_printf("%s-lock", ledger_path);
    struct account *account = NULL;
    struct failure outcome = {0};

    transfer->rotates_roots = true;
    failure_keep(&outcome, marker_write(home->env, to, FOLDER_MARKER, &home->identity.public_key));
    if (outcome.status == ST_OK)
        failure_keep(&outcome, account_open(home->env, to, ledger_path, &account));
    if (outcome.status == ST_OK)
        failure_keep(&outcome,
                     transfer_copy(home->env, from, account,
                                   &(struct terms){.space_bytes = SIZE_BYTES_MAX}, transfer));
    account_close(account);
    failure_keep(&outcome, sql_discard(home->env, ledger_path));
    unlink(lock_path);
    free(lock_path);
    free(ledger_path);
    return failure_raise(&outcome);
}

enum status carried_export(const struct home *home, const char *name, const char *dir,
                           struct transfer *transfer)
{
    struct member *owner;
    enum status st = roster_named(&home->roster, name, &owner);

    if (st != ST_OK)
        return st;
    if (access(dir, F_OK) != 0)
        return fail(ST_USAGE, "there is no folder %s; is the disk mounted?", dir);

    char *shelf = home_shelf(home), *from = owner_folder(shelf, &owner->card.key),
         *to = folder_on_disk(home, dir, owner);

    if (marker_check(shelf, SHELF_MARKER, &home->identity.public_key) != ST_OK)
        st = ST_IO;
    else if (access(from, F_OK) != 0)
        st = fail(ST_MISSING, "we keep nothing for %s", name);
    else if ((st = export_to(home, from, to, transfer)) != ST_OK)
        status_prefix("cannot export to %s", dir);
    free(shelf);
    free(from);
    free(to);
    return st;
}
