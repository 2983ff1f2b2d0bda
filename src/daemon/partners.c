/* `kith partner add-folder`, `add-bucket`, `set`, `remove` and `release`. */
#include "src/daemon/partners.h"

#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"
#include "proto/route.h"
#include "src/daemon/buckets.h"
#include "src/daemon/hosted.h"
#include "store/disk/health.h"
#include "store/partner/bucket.h"
#include "store/partner/folder.h"

#include <stdio.h>
#include <stdlib.h>

void partners_announce(struct home *home)
{
    struct disk *disk = NULL;
    enum status st = disk_open(home, NULL, &disk);

    if (st == ST_OK)
        st = disk_publish(disk);
    if (st != ST_OK)
        env_note(home->env, NOTE_WARNING, "the partners will be told of this later: %s",
                 status_text());
    disk_close(disk);
}

/* For warnings only, so a failure just leaves it zeroed. */
static struct health assess(struct home *home)
{
    struct disk *disk = NULL;
    struct health health = {0};

    if (disk_open(home, NULL, &disk) != ST_OK || health_assess(disk, &health) != ST_OK)
        health_free(&health);
    disk_close(disk);
    return health;
}

void partners_review_shape(const struct env *env, const char *home_path)
{
    struct home *home = NULL;
    struct health health =
        home_open(env, home_path, &home) == ST_OK ? assess(home) : (struct health){0};
    const struct shape *shape = &health.shape;

    if (health.shape_problem.status == ST_USAGE)
        env_note(env, NOTE_WARNING, "nothing can be backed up for now: %s",
                 health.shape_problem.text);
    if (shape->data && !shape->parity && health.givers > 1)
        env_note(env, NOTE_WARNING,
                 "new stripes are now %u+0, with no redundancy; see stripe.data and stripe.parity",
                 shape->data);
    health_free(&health);
    home_close(home);
}

/* A folder or bucket that is to become a partner. */
struct addition {
    const struct home *home;
    const char *name;
    uint64_t space_bytes;
    const struct credentials *credentials; /* NULL for a folder. */
    struct card card;
};

struct revision {
    const struct home *home;
    const char *name;
    const struct partner_change *change;
};

struct removal {
    const struct home *home;
    const char *name;
    enum standing standing;
    uint64_t hosted_bytes; /* Filled in by the edit. */
};

static enum status check_name_is_free(const struct roster *roster, const char *name,
                                      const struct member *but)
{
    struct member *bearer;

    if (roster_named(roster, name, &bearer) == ST_OK && bearer != but)
        return fail(ST_USAGE, "there is a partner called '%s' already", name);
    return name_check(name);
}

static enum status add_place(void *context, struct roster *roster)
{
    struct addition *addition = context;
    struct member *member = roster_find(roster, &addition->card.key);

    /* Under two names, it would count as two partners and be lost as one (invariant 5). */
    if (member && member->standing == STANDING_ACTIVE)
        return fail(ST_USAGE,
                    "that %s is the partner '%s' already; if it has moved, use `kith partner set "
                    "NAME --address %s`",
                    partner_kind_name(addition->card.kind), member->card.name,
                    addition->credentials ? "URL" : "DIR");

    enum status st = check_name_is_free(roster, addition->name, member);

    if (st == ST_OK)
        st = roster_admit(roster, addition->home->env, &addition->card, &member);
    if (st == ST_OK)
        member->it_gives.space_bytes = addition->space_bytes;
    if (st == ST_OK && addition->credentials)
        member->credentials = *addition->credentials;
    return st;
}

/* Before anything is written to the place. One that is being removed may be taken back. */
static enum status check_can_add(const struct home *home, const char *name, enum partner_kind kind)
{
    struct member *bearer = NULL;
    enum status st = home_check_writable(home);

    if (st != ST_OK)
        return st;
    if (roster_named(&home->roster, name, &bearer) == ST_OK &&
        bearer->standing != STANDING_ACTIVE && bearer->card.kind == kind)
        return ST_OK;
    return check_name_is_free(&home->roster, name, NULL);
}

static enum status finish_adding(struct home *home, struct addition *addition, enum status st)
{
    snprintf(addition->card.name, sizeof addition->card.name, "%s", addition->name);
    if (st == ST_OK)
        st = home_edit_roster(home, add_place, addition);
    card_free(&addition->card);
    return st;
}

static enum status check_outside_cache(const struct home *home, const char *dir)
{
    char *absolute;
    enum status st = path_absolute(dir, &absolute);

    if (st != ST_OK)
        return st;

    char *cache = home_file(home, HOME_CACHE), *real_cache = path_resolve(cache),
         *real = path_resolve(absolute);

    if (path_is_within(absolute, cache) || path_is_within(real, real_cache))
        st = fail(ST_USAGE, "%s is in Kith's cache, which may be deleted at any time", dir);
    free(real);
    free(real_cache);
    free(cache);
    free(absolute);
    return st;
}

enum status partner_add_folder(struct home *home, const char *name, const char *dir,
                               uint64_t space_bytes)
{
    struct addition addition = {home, name, .space_bytes = space_bytes};
    enum status st = check_can_add(home, name, PARTNER_FOLDER);

    if (st == ST_OK)
        st = check_outside_cache(home, dir);
    if (st == ST_OK)
        st = folder_partner_prepare(home->env, dir, &home->identity.public_key, &addition.card);
    return finish_adding(home, &addition, st);
}

enum status partner_add_bucket(struct home *home, const char *name, const char *url,
                               const struct credentials *credentials, uint64_t space_bytes)
{
    struct addition addition = {home, name, .space_bytes = space_bytes, .credentials = credentials};
    enum status st = check_can_add(home, name, PARTNER_BUCKET);

    if (st == ST_OK)
        st = bucket_partner_prepare(home->env, &home->uplink, url, credentials,
                                    &home->identity.public_key, &addition.card);
    if (st == ST_OK)
        st = bucket_partner_try(home->env, &home->uplink, url, credentials,
                                &home->identity.public_key);
    if (st == ST_OK)
        buckets_warn_if_shared(home, &addition.card);
    return finish_adding(home, &addition, st);
}

static enum status move_folder(const struct home *home, struct member *member,
                               const struct strings *addresses)
{
    struct card found = {0};
    enum status st = folder_partner_find(addresses->items[0], &home->identity.public_key, &found);

    if (st == ST_MISSING ||
        (st == ST_OK && (addresses->count > 1 || !public_key_equal(&found.key, &member->card.key))))
        st = fail(ST_USAGE, "%s is not the folder of '%s'; is its disk mounted?",
                  addresses->items[0], member->card.name);
    if (st == ST_OK)
        memory_replace(&member->card.routes.items[0], found.routes.items[0]);
    card_free(&found);
    return st;
}

static enum status move_peer(struct member *member, const struct strings *addresses)
{
    enum status st = addresses->count > ROUTES_MAX
                         ? fail(ST_USAGE, "there can be %d addresses at most", ROUTES_MAX)
                         : ST_OK;

    strings_free(&member->card.routes);
    for (size_t i = 0; st == ST_OK && i < addresses->count; i++) {
        st = route_check(addresses->items[i]);
        strings_add(&member->card.routes, addresses->items[i]);
    }
    return st;
}

/* Forgetting and pruning write a little before they delete. */
static void warn_if_overdrawn(const struct home *home, const struct member *member)
{
    struct usage hosted = {0};

    if (hosted_usage(home, member, &hosted) == ST_OK && hosted.stored_bytes &&
        hosted.stored_bytes >= member->we_give.space_bytes)
        env_note(home->env, NOTE_WARNING,
                 "%s already has %s here, and may need some room in order to delete any of it; let "
                 "them prune first",
                 member->card.name, units_size(hosted.stored_bytes).text);
}

static enum status set_partner(void *context, struct roster *roster)
{
    const struct revision *revision = context;
    const struct partner_change *change = revision->change;
    struct member *member;
    enum status st = roster_named(roster, revision->name, &member);

    if (st != ST_OK)
        return st;

    bool is_peer = member->card.kind == PARTNER_PEER;

    if (change->has_hold && !is_peer)
        return fail(ST_USAGE, "a %s has no hold: whoever can write to it can delete from it",
                    partner_kind_name(member->card.kind));
    if (change->has_space)
        (is_peer ? &member->we_give : &member->it_gives)->space_bytes = change->terms.space_bytes;
    if (change->has_hold)
        member->we_give.hold_ms = change->terms.hold_ms;
    if (change->keep)
        member->standing = STANDING_ACTIVE;
    if (change->keep && is_peer && !change->has_space && !member->we_give.space_bytes)
        env_note(revision->home->env, NOTE_INFO, "%s gets no space here; --space gives it some",
                 member->card.name);
    if (member->card.kind == PARTNER_BUCKET)
        st = buckets_change(revision->home, member, &change->addresses, change->credentials);
    else if (change->credentials)
        st = fail(ST_USAGE, "only a bucket has credentials, and '%s' is a %s", revision->name,
                  partner_kind_name(member->card.kind));
    else if (change->addresses.count)
        st = is_peer ? move_peer(member, &change->addresses)
                     : move_folder(revision->home, member, &change->addresses);
    if (st == ST_OK && change->name &&
        (st = check_name_is_free(roster, change->name, member)) == ST_OK)
        snprintf(member->card.name, sizeof member->card.name, "%s", change->name);
    member_revise(member, revision->home->env);
    return st;
}

static bool is_relay(const struct home *home, const char *name)
{
    struct member *named, *relay;

    return *home->settings.relay_via && roster_named(&home->roster, name, &named) == ST_OK &&
           roster_named(&home->roster, home->settings.relay_via, &relay) == ST_OK && named == relay;
}

static enum status set_relay(void *name, struct buffer *text)
{
    return settings_set(text, "relay.via", name);
}

/* A home that is pinned to the past may still be told where a partner is now. */
enum status partner_set(struct home *home, const char *name, const struct partner_change *change)
{
    bool renames_relay = change->name && is_relay(home, name);
    char *new_name = memory_string(change->name ? change->name : name);
    struct member *member;
    enum status st = home_edit_roster(home, set_partner, &(struct revision){home, name, change});

    if (st == ST_OK && renames_relay)
        st = home_edit_settings(home, set_relay, new_name);
    if (st == ST_OK && change->has_space &&
        roster_named(&home->roster, new_name, &member) == ST_OK &&
        member->card.kind == PARTNER_PEER)
        warn_if_overdrawn(home, member);
    free(new_name);
    return st;
}

static enum status remove_partner(void *context, struct roster *roster)
{
    struct removal *removal = context;
    struct usage hosted = {0};
    struct member *member;
    enum status st = roster_named(roster, removal->name, &member);

    if (st != ST_OK)
        return st;
    /* One whose machine is lost needs its backup from us all the more. */
    if (hosted_usage(removal->home, member, &hosted) == ST_OK && !hosted.stored_bytes &&
        !hosted.held_bytes)
        member->we_give.space_bytes = 0;
    else if (hosted.stored_bytes || hosted.held_bytes)
        member->we_give.space_bytes = MAX(member->we_give.space_bytes, 1);
    removal->hosted_bytes = hosted.stored_bytes + hosted.held_bytes;
    member->standing =
        member->card.routes.count ? MAX(member->standing, removal->standing) : STANDING_GONE;
    member_revise(member, removal->home->env);
    return ST_OK;
}

static void warn_if_unreadable(struct home *home, const char *name)
{
    struct health health = assess(home);

    if (health.unreadable)
        env_note(home->env, NOTE_WARNING,
                 "part of the backup cannot be read without %s; if it still has its blocks, take "
                 "it back with `kith partner set --keep`",
                 name);
    health_free(&health);
}

enum status partner_remove(struct home *home, const char *name, bool lost, uint64_t *hosted_bytes)
{
    struct removal removal = {home, name, .standing = lost ? STANDING_LOST : STANDING_LEAVING};
    bool was_relay = is_relay(home, name);
    /* A revival may be waiting for one that will never answer. */
    enum status st = lost ? ST_OK : home_check_writable(home);

    if (st == ST_OK)
        st = home_edit_roster(home, remove_partner, &removal);
    if (st == ST_OK && was_relay)
        env_note(home->env, NOTE_WARNING,
                 "friends reach this machine through %s; choose another with `kith config set "
                 "relay.via`",
                 name);
    if (st == ST_OK && lost)
        warn_if_unreadable(home, name);
    *hosted_bytes = removal.hosted_bytes;
    return st;
}

static enum status free_held(struct shelf *shelf, const struct member *member)
{
    struct account *account;
    enum status st = shelf_account(shelf, &member->card.key, false, &account);

    return st == ST_OK ? account_expire(account, 0) : st == ST_MISSING ? ST_OK : st;
}

enum status partner_release(struct home *home, const char *name, bool all, uint64_t *freed_bytes)
{
    struct shelf *shelf = hosted_shelf(home);
    struct usage before = {0};
    struct member *member;
    enum status st = roster_named(&home->roster, name, &member);

    if (st == ST_OK && member->card.kind != PARTNER_PEER)
        st = fail(ST_USAGE, "we keep nothing for '%s': it is a %s", name,
                  partner_kind_name(member->card.kind));
    if (st == ST_OK)
        st = hosted_usage(home, member, &before);
    if (st == ST_OK && !all)
        st = free_held(shelf, member);
    if (st == ST_OK && all) {
        struct public_key owner = member->card.key;

        st = home_edit_roster(
            home, set_partner,
            &(struct revision){home, name, &(struct partner_change){.has_space = true}});
        if (st == ST_OK)
            st = shelf_evict(shelf, &owner);
    }
    *freed_bytes = before.held_bytes + (all ? before.stored_bytes : 0);
    shelf_free(shelf);
    return st == ST_UNREACHABLE ? ST_IO : st;
}
