/* Housekeeping of the shelf, a step at a time. */
#include "src/daemon/steward.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/alerts.h"
#include "src/daemon/invitations.h"
#include "store/shelf/shelf.h"

#include <stdlib.h>
#include <string.h>

#define ROUND_INTERVAL_MS (10 * MINUTE_MS)
/* Deletions within this time count together. */
#define PEAK_MEMORY_MS (2 * DAY_MS)
#define MASS_BYTES_MIN (1 * MIB)

struct peak {
    struct public_key owner;
    uint64_t stored_bytes;
    uint64_t overwritten_bytes; /* Put on hold by other bytes at their address. */
    int64_t at_ms;
};

struct steward {
    const struct home *home;
    char *path;
    struct shelf *shelf;
    struct peak *peaks;
    size_t peak_count;
    int64_t tended_ms; /* When holds were last looked at. */
    size_t scrubbing;  /* The member whose turn it is. */
    bool has_worked;   /* Since it last rested. */
};

struct steward *steward_new(const struct home *home)
{
    return memory_copy(&(struct steward){.home = home, .tended_ms = INT64_MIN},
                       sizeof(struct steward));
}

void steward_free(struct steward *steward)
{
    if (!steward)
        return;
    shelf_free(steward->shelf);
    free(steward->path);
    free(steward->peaks);
    free(steward);
}

static enum status account_of(struct steward *steward, const struct member *member, bool create,
                              struct account **out)
{
    const struct home *home = steward->home;
    char *path = home_shelf(home);

    if (!steward->path || strcmp(steward->path, path) != 0) {
        shelf_free(steward->shelf);
        steward->shelf = shelf_new(home->env, path, &home->identity.public_key);
        memory_replace(&steward->path, path);
    }
    free(path);
    return shelf_account(steward->shelf, &member->card.key, create, out);
}

static struct peak *peak_of(struct steward *steward, const struct public_key *owner)
{
    for (size_t i = 0; i < steward->peak_count; i++)
        if (public_key_equal(&steward->peaks[i].owner, owner))
            return &steward->peaks[i];
    steward->peaks = memory_grow(steward->peaks, steward->peak_count, sizeof *steward->peaks);
    steward->peaks[steward->peak_count].owner = *owner;
    return &steward->peaks[steward->peak_count++];
}

/* Someone who has replaced an owner's files with as many encrypted ones deletes half, not most. */
static void watch_deletion(struct steward *steward, const struct member *member, enum operation op,
                           const struct usage *before, const struct usage *after)
{
    struct peak *peak = peak_of(steward, &member->card.key);
    int64_t now_ms = env_steady_ms(steward->home->env);

    if (now_ms - peak->at_ms > PEAK_MEMORY_MS)
        *peak = (struct peak){.owner = peak->owner};
    if (before->stored_bytes >= peak->stored_bytes) {
        peak->stored_bytes = before->stored_bytes;
        peak->at_ms = now_ms;
    }
    if (op == OP_PUT)
        peak->overwritten_bytes += after->held_bytes - before->held_bytes;

    uint64_t shrunk = peak->stored_bytes - MIN(after->stored_bytes, peak->stored_bytes);
    uint64_t deleted = MAX(shrunk, peak->overwritten_bytes);

    if (deleted < MASS_BYTES_MIN || deleted < peak->stored_bytes / 100 * 45)
        return;

    char *text = memory_printf(
        "%s has deleted most of its backup here (%s of %s) on %s; %s%s. Ask whether that was meant",
        member->card.name, units_size(deleted).text, units_size(peak->stored_bytes).text,
        units_local_time(env_wall_ms(steward->home->env)).text,
        member->we_give.hold_ms ? "it stays on hold for " : "there is no hold",
        member->we_give.hold_ms ? units_duration(member->we_give.hold_ms).text : "");

    alert_raise(steward->home, &member->card.key, text);
    peak->stored_bytes = after->stored_bytes;
    peak->overwritten_bytes = 0;
    free(text);
}

void steward_handle(struct steward *steward, const struct member *member, struct call *call)
{
    struct account *account;
    struct usage before, after;
    enum status st = account_of(steward, member, true, &account);

    if (st != ST_OK) {
        reply_conclude(&call->reply, st == ST_MISSING ? ST_IO : st);
        return;
    }

    enum operation op = call->request.op;
    bool watched = (op == OP_DELETE || (op == OP_PUT && call->request.flags & PUT_CONDEMN)) &&
                   account_usage(account, &member->we_give, &before) == ST_OK;

    account_handle(account, &member->we_give, call);
    if (watched && account_usage(account, &member->we_give, &after) == ST_OK &&
        (op == OP_DELETE || after.held_bytes > before.held_bytes))
        watch_deletion(steward, member, op, &before, &after);
}

void steward_flush(struct steward *steward)
{
    if (steward->shelf)
        shelf_flush(steward->shelf);
}

static void end_holds(struct steward *steward)
{
    const struct roster *roster = &steward->home->roster;

    for (const struct member *member = roster->members;
         member && member < roster->members + roster->count; member++) {
        struct account *account;

        if (account_of(steward, member, false, &account) == ST_OK &&
            account_expire(account, member->we_give.hold_ms) != ST_OK)
            env_note(steward->home->env, NOTE_WARNING, "cannot free what %s has deleted: %s",
                     member->card.name, status_text());
    }
}

static void scrub_one(struct steward *steward)
{
    const struct member *member = &steward->home->roster.members[steward->scrubbing];
    struct account *account;
    enum status st = account_of(steward, member, false, &account);

    if (st == ST_OK)
        st = account_scrub(account, steward->home->settings.scrub_ms);
    if (st == ST_CORRUPT)
        env_note(steward->home->env, NOTE_WARNING,
                 "a block of %s is damaged; it will be told. Is the shelf's disk failing?",
                 member->card.name);
    steward->scrubbing += st != ST_OK && st != ST_CORRUPT;
}

bool steward_tend(struct steward *steward, bool idle)
{
    const struct home *home = steward->home;
    int64_t now_ms = env_steady_ms(home->env),
            interval_ms = MIN(ROUND_INTERVAL_MS, home->settings.scrub_ms);

    if (now_ms - interval_ms >= steward->tended_ms) {
        steward->tended_ms = now_ms;
        steward->has_worked = true;
        end_holds(steward);
        invitations_tidy(home);
        if (steward->scrubbing >= home->roster.count)
            steward->scrubbing = 0;
    }
    if (idle && steward->scrubbing < home->roster.count)
        scrub_one(steward);

    bool has_more = steward->scrubbing < home->roster.count;

    if (idle && !has_more && steward->has_worked && steward->shelf) {
        shelf_rest(steward->shelf);
        memory_give_back();
    }
    steward->has_worked = !idle || has_more;
    return has_more;
}
