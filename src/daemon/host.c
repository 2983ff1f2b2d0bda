/* One thread: while it syncs a batch, ZeroMQ's own thread receives the next. */
#include "src/daemon/host.h"

#include "base/memory.h"
#include "proto/listener.h"
#include "src/daemon/invitations.h"
#include "src/daemon/steward.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    IDLE_WAIT_MS = 1000,
    BUSY_WAIT_MS = 100,
    /* Requests between two looks at anything else. */
    BATCH_REQUESTS = 256,
};

struct file_stamp {
    ino_t inode;
    off_t size;
    struct timespec changed;
};

struct host {
    struct home *home;
    struct file_stamp stamps[2];
    bool changed;
    struct link_key
        *keys;    /* Of the roster's members, in its order. Zeros for one that is not admitted. */
    char *listen; /* Where the listener is. */
    struct listener *listener;
    struct steward *steward;
    struct visit puts[ACCOUNT_BATCH_MAX];
    char complaint[STATUS_TEXT_MAX]; /* The last, which is not repeated. */
    int64_t wait_ms;
};

static void complain(struct host *host, const char *about)
{
    if (strcmp(host->complaint, status_text()) != 0)
        env_note(host->home->env, NOTE_WARNING, "%s: %s", about, status_text());
    memcpy(host->complaint, status_text(), sizeof host->complaint);
}

static void list_keys(struct host *host)
{
    const struct roster *roster = &host->home->roster;

    free(host->keys);
    host->keys = memory_zeroed(roster->count, sizeof *host->keys);
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];

        if (member->card.kind != PARTNER_PEER || !member_is_present(member) ||
            !crypto_link_key(&member->card.key, &host->keys[i]))
            host->keys[i] = (struct link_key){0};
    }
}

static void reload(struct host *host)
{
    static const char *const names[] = {SETTINGS_FILE, ROSTER_FILE};
    struct file_stamp now[COUNT_OF(names)];
    struct stat info;

    memset(now, 0, sizeof now);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (fstatat(host->home->dir, names[i], &info, 0) == 0) {
            now[i].inode = info.st_ino;
            now[i].size = info.st_size;
            now[i].changed = info.st_ctim;
        }
    if (bytes_equal(bytes_at(now, sizeof now), bytes_at(host->stamps, sizeof now)) && host->keys)
        return;
    memcpy(host->stamps, now, sizeof now);
    if (home_reload(host->home) != ST_OK)
        complain(host, "going on as before");
    list_keys(host);
    host->changed = true;
}

static const struct member *member_for(const struct host *host, const struct link_key *caller)
{
    for (size_t i = 0;
         !bytes_are_zero(bytes_at(caller, sizeof *caller)) && i < host->home->roster.count; i++)
        if (memcmp(&host->keys[i], caller, sizeof *caller) == 0)
            return &host->home->roster.members[i];
    return NULL;
}

static bool admits(void *context, const struct link_key *caller)
{
    struct host *host = context;

    reload(host);
    return member_for(host, caller) || invitation_is_known(host->home, caller);
}

static enum status follow_listen_setting(struct host *host)
{
    const char *wanted = host->home->settings.listen;
    enum status st = ST_OK;

    if (host->listen && strcmp(host->listen, wanted) == 0)
        return ST_OK;
    listener_close(host->listener);
    host->listener = NULL;
    if (strcmp(wanted, "none") != 0)
        st = listener_open(host->home->env, &host->home->identity, wanted, admits, host,
                           &host->listener);
    memory_replace(&host->listen, st == ST_OK ? wanted : NULL);
    return st;
}

enum status host_open(struct home *home, struct host **out)
{
    struct host *host = memory_zeroed(1, sizeof *host);

    host->home = home;
    host->steward = steward_new(home);
    reload(host);

    enum status st = follow_listen_setting(host);

    *out = st == ST_OK ? host : NULL;
    if (st != ST_OK)
        host_close(host);
    return st;
}

void host_close(struct host *host)
{
    if (!host)
        return;
    listener_close(host->listener);
    steward_free(host->steward);
    free(host->keys);
    free(host->listen);
    free(host);
}

bool host_notice_changes(struct host *host)
{
    reload(host);
    if (follow_listen_setting(host) != ST_OK)
        complain(host, "not listening");

    bool changed = host->changed;

    host->changed = false;
    return changed;
}

/* Our own troubles are for our operator. The owner learns only that the shelf is away. */
static void reply(struct host *host, struct visit *visit)
{
    enum status st = reply_raise(&visit->call.reply);

    if (st == ST_UNREACHABLE || st == ST_IO || st == ST_CACHE) {
        complain(host, "cannot serve a partner");
        reply_conclude(&visit->call.reply, fail(ST_UNREACHABLE, "its shelf is unavailable"));
    }
    listener_reply(host->listener, visit);
}

/* Each request is authorised by its own caller: a connection outlives a removal, and an
 * invitation's key may do nothing but pair. */
static void handle(struct host *host, struct visit *visit)
{
    const struct member *member = member_for(host, &visit->caller);
    struct call *call = &visit->call;

    if (call->request.op == OP_PAIR) {
        reply_conclude(&call->reply, invitation_redeem(host->home, &visit->caller, call));
        list_keys(host);
    } else if (member) {
        steward_handle(host->steward, member, call);
    } else {
        reply_conclude(&call->reply, fail(ST_DENIED, "it does not count us among its partners"));
    }
}

static size_t serve_batch(struct host *host)
{
    size_t served = 0, puts = 0;

    for (; served < BATCH_REQUESTS && puts < COUNT_OF(host->puts) &&
           listener_next(host->listener, &host->puts[puts]);
         served++) {
        handle(host, &host->puts[puts]);
        if (host->puts[puts].call.request.op == OP_PUT)
            puts++;
        else
            reply(host, &host->puts[puts]);
    }
    steward_flush(host->steward); /* Only now may the puts be acknowledged (invariant 1). */
    for (size_t i = 0; i < puts; i++)
        reply(host, &host->puts[i]);
    return served;
}

void host_work(struct host *host)
{
    if (host->listener)
        listener_wait(host->listener, host->wait_ms);
    else
        poll(NULL, 0, (int)host->wait_ms);
    reload(host);

    bool served = host->listener && serve_batch(host) > 0;

    host->wait_ms = steward_tend(host->steward, !served) ? BUSY_WAIT_MS : IDLE_WAIT_MS;
}
