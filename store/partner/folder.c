/* A folder as a partner: we are its host too, and run its account ourselves. */
#include "store/partner/folder.h"

#include "base/memory.h"
#include "base/path.h"
#include "proto/route.h"
#include "store/partner/courier.h"
#include "store/shelf/account.h"
#include "store/shelf/marker.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* Few enough that acknowledgments keep coming from a slow disk. */
    PUTS_PER_BATCH = 4
};

struct folder {
    struct carrier carrier;
    const struct env *env;
    struct public_key label;
    struct terms terms;
    char *path, *ledger_path;
    struct account *account;
    struct call_queue waiting;
};

enum status folder_partner_find(const char *dir, const struct public_key *owner, struct card *out)
{
    char *absolute = NULL;
    enum status st = path_absolute(dir, &absolute);

    if (st == ST_OK && strlen(absolute) > ROUTE_BYTES_MAX - 200)
        st = fail(ST_USAGE, "the path %s is too long", absolute);
    if (st == ST_OK) {
        char *path = owner_folder(absolute, owner);

        out->kind = PARTNER_FOLDER;
        strings_free(&out->routes);
        strings_add(&out->routes, absolute);
        st = marker_read(path, FOLDER_MARKER, &out->key);
        free(path);
    }
    free(absolute);
    return st;
}

enum status folder_partner_prepare(const struct env *env, const char *dir,
                                   const struct public_key *owner, struct card *out)
{
    enum status st = folder_partner_find(dir, owner, out);

    if (st == ST_MISSING) {
        char *path = owner_folder(out->routes.items[0], owner);

        env_random(env, out->key.bytes, KEY_BYTES);
        st = marker_write(env, path, FOLDER_MARKER, &out->key);
        free(path);
    }
    return st;
}

static enum status reach(struct folder *folder)
{
    enum status st = marker_check(folder->path, FOLDER_MARKER, &folder->label);

    if (folder->account && (st != ST_OK || !account_is_at(folder->account, folder->path))) {
        account_close(folder->account);
        folder->account = NULL;
    }
    if (st == ST_OK && !folder->account &&
        account_open(folder->env, folder->path, folder->ledger_path, &folder->account) != ST_OK)
        st = ST_UNREACHABLE;
    return st;
}

/* A run of puts, or one other call. */
static void carry_batch(struct folder *folder, struct call_queue *done)
{
    enum status st = reach(folder);
    struct call *call;

    do {
        call = call_queue_pop(&folder->waiting);
        if (st == ST_OK)
            account_handle(folder->account, &folder->terms, call);
        else
            reply_conclude(&call->reply, st);
        call_queue_push(done, call);
    } while (call->request.op == OP_PUT && folder->waiting.count && done->count < PUTS_PER_BATCH);
    if (st == ST_OK)
        account_flush(folder->account);
    /* To the logical disk, a folder's own troubles are the same as a peer's. */
    for (call = done->first; call; call = call->next)
        if (call->reply.status == ST_IO || call->reply.status == ST_CACHE)
            call->reply.status = ST_UNREACHABLE;
}

static void work(struct carrier *carrier, struct call_queue *fresh, int wake_fd,
                 struct call_queue *done)
{
    struct folder *folder = (struct folder *)carrier;

    call_queue_move(fresh, &folder->waiting);
    if (folder->waiting.count)
        carry_batch(folder, done);
    else
        poll(&(struct pollfd){.fd = wake_fd, .events = POLLIN}, 1, -1);
}

static void finish(struct carrier *carrier, struct call_queue *done)
{
    struct folder *folder = (struct folder *)carrier;

    call_queue_fail(&folder->waiting, fail(ST_UNREACHABLE, "the folder was closed"), done);
    account_close(folder->account);
    free(folder->path);
    free(folder->ledger_path);
    free(folder);
}

struct carrier *folder_carrier(const struct env *env, const struct public_key *owner,
                               const struct member *member, const char *cache)
{
    struct folder folder = {
        .carrier = {work, finish},
        .env = env,
        .label = member->card.key,
        .terms.space_bytes = member->it_gives.space_bytes,
        .path = owner_folder(member->card.routes.items[0], owner),
        .ledger_path =
            memory_printf("%s/folder-%.16s.db", cache, key_in_hex(member->card.key.bytes).text),
    };

    return memory_copy(&folder, sizeof folder);
}
