/* Making our next root, and bringing it to the partners in place of those that it accounts for. */
#include "base/memory.h"
#include "store/disk/absorb.h"
#include "store/disk/roots_parts.h"

#include <string.h>

struct root_set roots_accounted_for(const struct roots *roots, const struct seat *seat)
{
    struct root_set set = {0};

    for (size_t i = 0; i < seat->root_count; i++) {
        const struct root_listing *listing = &seat->roots[i];
        const struct known_root *known = roots_find(roots, &listing->id);
        bool saved = root_set_has(&seat->damaged_roots, &listing->id) && !known;

        if (known && !absorb_knows(roots->catalog, &known->root.log, &saved))
            saved = known->abandoned;
        if (listing->newest && saved)
            root_set_add(&set, &listing->id);
    }
    if (roots->current)
        root_set_add(&set, &roots->current->id);
    return set;
}

bool roots_is_current_at(const struct roots *roots, const struct seat *seat)
{
    for (size_t i = 0; roots->current && i < seat->root_count; i++)
        if (seat->roots[i].newest && root_id_equal(&seat->roots[i].id, &roots->current->id))
            return !root_set_has(&seat->damaged_roots, &roots->current->id);
    return false;
}

static bool has_only_current(const struct roots *roots, const struct seat *seat)
{
    size_t newest = 0;

    for (size_t i = 0; i < seat->root_count; i++)
        newest += seat->roots[i].newest;
    return newest == 1 && roots_is_current_at(roots, seat);
}

struct challenge {
    struct circle *circle;
    const struct known_root *root;
    size_t pending;
};

static void on_copy(struct errand *errand)
{
    struct challenge *challenge = errand->owner;
    const struct reply *reply = &errand->call.reply;

    challenge->pending--;
    if (reply->status != ST_UNREACHABLE && reply->status != ST_DENIED &&
        !bytes_equal(shared_bytes(reply->bulk), buffer_bytes(&challenge->root->sealed)))
        roots_blame(challenge->circle, errand->seat, &challenge->root->id);
}

enum status roots_challenge(struct roots *roots)
{
    struct circle *circle = roots->circle;
    struct challenge challenge = {circle, roots->current, 0};
    enum status st = ST_OK;

    for (size_t i = 0; challenge.root && i < circle->count; i++) {
        struct seat *seat = circle->seats[i];
        struct request request = {.op = OP_GET_ROOT, .root = challenge.root->id};

        if (inquiry_is_fresh(seat, roots->since_us) && has_only_current(roots, seat)) {
            challenge.pending++;
            circle_send(circle, seat, &request, on_copy, &challenge);
        }
    }
    while (st == ST_OK && challenge.pending)
        st = circle_pump(circle, true);
    circle_abandon(circle, &challenge);
    return st;
}

static bool is_up_to_date(const struct roots *roots)
{
    const struct home *home = roots->circle->home;
    struct buffer theirs = {0}, ours = {0};

    if (!roots->current || strcmp(roots->current->root.settings, home->settings.text) != 0)
        return false;
    roster_write(&theirs, &roots->current->root.roster);
    roster_write(&ours, &home->roster);

    bool same = bytes_equal(buffer_bytes(&theirs), buffer_bytes(&ours));

    buffer_free(&theirs);
    buffer_free(&ours);
    return same;
}

static enum status make_root(struct roots *roots, unsigned quorum)
{
    const struct home *home = roots->circle->home;
    const struct root *newest = roots_newest(roots);
    struct buffer sealed = {0};
    struct root root = {
        .sequence = newest ? MIN(newest->sequence + 1, INT64_MAX) : 1,
        .time_ms = env_wall_ms(home->env),
        .quorum = (uint8_t)(quorum || !newest ? quorum : newest->quorum),
        .log = catalog_state(roots->catalog)->log,
        .roster = home->roster,
        .settings = home->settings.text,
    };

    for (size_t i = 0; i < roots->circle->count; i++) {
        struct root_set absorbed = roots_accounted_for(roots, roots->circle->seats[i]);

        for (size_t j = 0; j < absorbed.count; j++)
            root_set_add(&root.parents, &absorbed.ids[j]);
    }

    enum status st = root_seal(home, &root, &sealed);

    if (st == ST_OK)
        st = roots_learn(roots, buffer_bytes(&sealed), &roots->current);
    catalog_set_root(roots->catalog, buffer_bytes(&sealed));
    buffer_free(&sealed);
    return st;
}

struct publication {
    size_t pending, copies;
    struct failure refusal;
};

/* A survey alone could list a root whose sync has failed, so only an acknowledgment counts. */
static void on_root_reply(struct errand *errand)
{
    struct publication *publication = errand->owner;

    if (reply_raise(&errand->call.reply) == ST_OK) {
        publication->copies += seat_is_giver(errand->seat);
        errand->seat->took_root = true;
        errand->seat->damaged_roots.count = 0;
    } else {
        failure_keep(&publication->refusal,
                     fail_within(ST_NO_QUORUM, "%s", seat_name(errand->seat)));
    }
    publication->pending--;
}

/* The survey behind the put costs no round trip, and leaves our report of the partner complete. */
static void offer_root(struct roots *roots, struct seat *seat, struct publication *publication)
{
    const struct known_root *current = roots->current;
    struct request request = {.op = OP_PUT_ROOT, .roots = roots_accounted_for(roots, seat)};

    seat->took_root = false;
    if (seat->presence != PRESENCE_ONLINE || !seat_is_callable(seat))
        return;
    if (has_only_current(roots, seat)) {
        publication->copies += seat_is_giver(seat);
        return;
    }
    roots_spare_fallbacks(roots, seat, &request.roots);
    request.bulk = shared_copy(buffer_bytes(&current->sealed));
    publication->pending++;
    circle_send(roots->circle, seat, &request, on_root_reply, publication);
    inquiry_start(roots->circle, seat);
}

enum status roots_publish(struct roots *roots, unsigned quorum)
{
    struct circle *circle = roots->circle;
    struct patience patience = {.grace_us = STALL_US, .everyone = quorum == 0};
    struct publication publication = {0};
    int64_t since_us = env_steady_us(circle->env);
    enum status st = roots_find_current(roots);

    if (st == ST_OK && !is_up_to_date(roots))
        st = make_root(roots, quorum);
    for (size_t i = 0; st == ST_OK && i < circle->count; i++)
        offer_root(roots, circle->seats[i], &publication);
    while (st == ST_OK && publication.pending && publication.copies < quorum)
        st = circle_pump(circle, true);
    if (st == ST_OK)
        st = inquiry_await(circle, since_us, &patience);
    circle_abandon(circle, &publication);
    if (st == ST_OK && publication.copies < quorum)
        st = fail(ST_NO_QUORUM, "too few partners took the commit: %zu of the %u needed (%s)",
                  publication.copies, quorum,
                  publication.refusal.status ? publication.refusal.text : "the others are away");
    return st;
}
