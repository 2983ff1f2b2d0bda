/* One thread: while it syncs a batch, ZeroMQ's own thread receives the next. */
#include "src/daemon/host.h"

#include "base/memory.h"
#include "src/daemon/dial_back.h"
#include "src/daemon/invitations.h"
#include "src/daemon/reception.h"
#include "src/daemon/steward.h"
#include "store/disk/gossip.h"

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
    struct file_stamp stamps[2]; /* Of the settings and the roster. */
    bool changed;
    /* Of the roster's members, in its order. Zeros for one that is not admitted. */
    struct link_key *keys;
    struct reception reception;
    bool reception_is_stale;
    struct dial_backs *dial_backs;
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
    host->changed = host->reception_is_stale = true;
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

static enum status follow_settings(struct host *host)
{
    enum status st = host->reception_is_stale ? reception_follow(&host->reception) : ST_OK;

    host->reception_is_stale = st != ST_OK;
    return st;
}

enum status host_open(struct home *home, struct host **out)
{
    struct host *host = memory_zeroed(1, sizeof *host);

    host->home = home;
    host->reception = (struct reception){.home = home, .admits = admits, .context = host};
    host->dial_backs = dial_backs_new(home);
    host->steward = steward_new(home);
    reload(host);

    enum status st = follow_settings(host);

    *out = st == ST_OK ? host : NULL;
    if (st != ST_OK)
        host_close(host);
    return st;
}

void host_close(struct host *host)
{
    if (!host)
        return;
    dial_backs_free(host->dial_backs);
    reception_close(&host->reception);
    steward_free(host->steward);
    free(host->keys);
    free(host);
}

bool host_notice_changes(struct host *host)
{
    reload(host);
    if (follow_settings(host) != ST_OK)
        complain(host, "not listening");

    bool changed = host->changed;

    host->changed = false;
    return changed;
}

const char *host_trouble(const struct host *host)
{
    return host->reception_is_stale ? host->complaint : "";
}

/* Our own troubles are for our operator. The owner learns only that the shelf is away. */
static void reply(struct host *host, struct visit *visit)
{
    enum status st = reply_raise(&visit->call.reply);

    if (st == ST_UNREACHABLE || st == ST_IO || st == ST_CACHE) {
        complain(host, "cannot serve a partner");
        reply_conclude(&visit->call.reply, fail(ST_UNREACHABLE, "its shelf is unavailable"));
    }
    listener_reply(host->reception.listener, visit);
}

/* Each request is authorised by its own caller: a connection outlives a removal, and an
 * invitation's key may do nothing but pair. Returns false if the visit has been taken over, to be
 * answered later. */
static bool handle(struct host *host, struct visit *visit)
{
    const struct member *member = member_for(host, &visit->caller);
    struct call *call = &visit->call;
    enum operation op = call->request.op;

    if (op == OP_PAIR || (member && op == OP_WHEREABOUTS)) {
        reply_conclude(&call->reply, op == OP_PAIR
                                         ? invitation_redeem(host->home, &visit->caller, call)
                                         : gossip_answer(host->home, member->card.key, call));
        list_keys(host); /* Both may have changed the roster. */
    } else if (!member) {
        reply_conclude(&call->reply, fail(ST_DENIED, "it does not count us among its partners"));
    } else if (op == OP_DIAL_BACK) {
        enum status st = dial_back_start(host->dial_backs, member, visit);

        reply_conclude(&call->reply, st);
        return st != ST_OK;
    } else if (op != OP_PING) {
        steward_handle(host->steward, member, call);
    }
    return true;
}

static size_t serve_batch(struct host *host)
{
    size_t served = 0, puts = 0;

    for (struct visit visit; dial_back_finished(host->dial_backs, &visit);)
        reply(host, &visit);
    for (; served < BATCH_REQUESTS && puts < COUNT_OF(host->puts) &&
           listener_next(host->reception.listener, &host->puts[puts]);
         served++) {
        if (!handle(host, &host->puts[puts]))
            continue;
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
    if (host->reception.listener)
        listener_wait(host->reception.listener, host->wait_ms);
    else
        poll(NULL, 0, (int)host->wait_ms);
    reload(host);

    bool served = host->reception.listener && serve_batch(host) > 0;
    bool has_more =
        steward_tend(host->steward, !served) || dial_backs_are_pending(host->dial_backs);

    host->wait_ms = has_more ? BUSY_WAIT_MS : IDLE_WAIT_MS;
}
