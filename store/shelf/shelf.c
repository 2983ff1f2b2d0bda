/* The accounts on a shelf. */
#include "store/shelf/shelf.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/shelf/marker.h"

#include <stdlib.h>

struct lodger {
    struct public_key owner;
    char *path;
    struct account *account; /* NULL while closed. */
};

struct shelf {
    const struct env *env;
    char *path;
    struct public_key host;
    struct lodger *lodgers;
    size_t count;
};

enum status shelf_create(const struct env *env, const char *path, const struct public_key *host,
                         bool *made)
{
    struct public_key found;
    enum status st = marker_read(path, SHELF_MARKER, &found);

    *made = st == ST_MISSING || st == ST_MALFORMED;
    if (*made)
        return marker_write(env, path, SHELF_MARKER, host);
    if (st == ST_OK && !public_key_equal(&found, host))
        return fail(ST_USAGE, "%s is the shelf of another Kith; choose another folder", path);
    return st;
}

struct shelf *shelf_new(const struct env *env, const char *path, const struct public_key *host)
{
    struct shelf shelf = {.env = env, .path = memory_string(path), .host = *host};

    return memory_copy(&shelf, sizeof shelf);
}

static void close_account(struct lodger *lodger)
{
    account_close(lodger->account);
    lodger->account = NULL;
}

void shelf_free(struct shelf *shelf)
{
    if (!shelf)
        return;
    for (size_t i = 0; i < shelf->count; i++) {
        close_account(&shelf->lodgers[i]);
        free(shelf->lodgers[i].path);
    }
    free(shelf->lodgers);
    free(shelf->path);
    free(shelf);
}

static enum status check_marker(struct shelf *shelf)
{
    return marker_check(shelf->path, SHELF_MARKER, &shelf->host);
}

static struct lodger *lodger_of(struct shelf *shelf, const struct public_key *owner)
{
    for (size_t i = 0; i < shelf->count; i++)
        if (public_key_equal(&shelf->lodgers[i].owner, owner))
            return &shelf->lodgers[i];
    shelf->lodgers = memory_grow(shelf->lodgers, shelf->count, sizeof *shelf->lodgers);
    shelf->lodgers[shelf->count] = (struct lodger){*owner, owner_folder(shelf->path, owner), NULL};
    return &shelf->lodgers[shelf->count++];
}

static enum status open_account(struct shelf *shelf, struct lodger *lodger, bool create)
{
    char *ledger_path = memory_printf("%s/index.db", lodger->path);
    int fd = -1;
    enum status st = create ? folder_make(shelf->env, AT_FDCWD, lodger->path, 0700, &fd) : ST_OK;

    if (st == ST_OK)
        st = account_open(shelf->env, lodger->path, ledger_path, &lodger->account);
    file_close(&fd);
    free(ledger_path);
    return st;
}

enum status shelf_account(struct shelf *shelf, const struct public_key *owner, bool create,
                          struct account **out)
{
    struct lodger *lodger = lodger_of(shelf, owner);

    if (lodger->account && !account_is_at(lodger->account, lodger->path))
        close_account(lodger);

    enum status st = check_marker(shelf);

    if (st == ST_OK && !lodger->account)
        st = open_account(shelf, lodger, create);
    *out = st == ST_OK ? lodger->account : NULL;
    return st;
}

void shelf_flush(struct shelf *shelf)
{
    for (size_t i = 0; i < shelf->count; i++)
        if (shelf->lodgers[i].account)
            account_flush(shelf->lodgers[i].account);
}

void shelf_rest(struct shelf *shelf)
{
    for (size_t i = 0; i < shelf->count; i++)
        if (shelf->lodgers[i].account)
            account_rest(shelf->lodgers[i].account);
}

enum status shelf_evict(struct shelf *shelf, const struct public_key *owner)
{
    struct lodger *lodger = lodger_of(shelf, owner);
    int dir = -1;
    enum status st = check_marker(shelf);

    close_account(lodger);
    if (st == ST_OK)
        st = folder_open(AT_FDCWD, shelf->path, &dir);
    if (st == ST_OK)
        st = file_remove_tree(dir, key_in_hex(owner->bytes).text);
    file_close(&dir);
    return st;
}
