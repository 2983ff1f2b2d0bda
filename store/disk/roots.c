/* Catching up with the partners' roots. */
#include "base/memory.h"
#include "base/units.h"
#include "store/disk/absorb.h"
#include "store/disk/roots_parts.h"

#include <stdlib.h>

enum {
    /* Each round may tell of partners that know of still others. */
    ROUNDS_MAX = 8
};

struct roots *roots_new(struct circle *circle, struct catalog *catalog)
{
    return memory_copy(&(struct roots){.circle = circle, .catalog = catalog}, sizeof(struct roots));
}

static void free_known(struct known_root *known)
{
    root_free(&known->root);
    buffer_free(&known->sealed);
    free(known);
}

void roots_free(struct roots *roots)
{
    if (!roots)
        return;
    for (size_t i = 0; i < roots->count; i++)
        free_known(roots->known[i]);
    free(roots->known);
    free(roots);
}

struct known_root *roots_find(const struct roots *roots, const struct root_id *id)
{
    for (size_t i = 0; i < roots->count; i++)
        if (root_id_equal(&roots->known[i]->id, id))
            return roots->known[i];
    return NULL;
}

/* Keeps the list in order, highest sequence first. */
enum status roots_learn(struct roots *roots, struct bytes sealed, struct known_root **out)
{
    struct root_id id = root_id_of(sealed);

    if ((*out = roots_find(roots, &id)))
        return ST_OK;

    struct known_root *known = memory_zeroed(1, sizeof *known);
    enum status st = root_unseal(roots->circle->home, sealed, &known->root);
    size_t at = roots->count;

    if (st != ST_OK) {
        free_known(known);
        return st;
    }
    known->id = id;
    buffer_add_bytes(&known->sealed, sealed);
    roots->known = memory_grow(roots->known, roots->count++, sizeof(struct known_root *));
    for (; at > 0 && roots->known[at - 1]->root.sequence < known->root.sequence; at--)
        roots->known[at] = roots->known[at - 1];
    *out = roots->known[at] = known;
    return ST_OK;
}

/* Is its log the one that our catalog came from? */
static bool describes_catalog(const struct roots *roots, const struct known_root *known)
{
    const struct log *log = &catalog_state(roots->catalog)->log;

    return known->root.log.count == log->count && log_is_prefix(log, &known->root.log);
}

enum status roots_find_current(struct roots *roots)
{
    struct buffer sealed = {0};
    struct known_root *kept;

    if (catalog_root(roots->catalog, &sealed) &&
        roots_learn(roots, buffer_bytes(&sealed), &kept) != ST_OK)
        env_note(roots->circle->env, NOTE_DETAIL, "the cached root is damaged");
    buffer_free(&sealed);
    roots->current = NULL;
    for (size_t i = 0; !roots->current && i < roots->count; i++)
        if (describes_catalog(roots, roots->known[i]))
            roots->current = roots->known[i];
    return catalog_status(roots->catalog);
}

const struct root *roots_newest(const struct roots *roots)
{
    return roots->count ? &roots->known[0]->root : NULL;
}

bool roots_are_news_at(const struct roots *roots, const struct seat *seat)
{
    for (size_t i = 0; i < seat->root_count; i++)
        if (seat->roots[i].newest && !roots_find(roots, &seat->roots[i].id) &&
            !root_set_has(&seat->damaged_roots, &seat->roots[i].id))
            return true;
    return false;
}

size_t roots_shared_with_merged(const struct roots *roots)
{
    const struct log *ours = &catalog_state(roots->catalog)->log;
    size_t shared = ours->count;
    bool saved;

    for (size_t i = 0; i < roots->count; i++)
        if (absorb_knows(roots->catalog, &roots->known[i]->root.log, &saved) && !saved)
            shared = MIN(shared, log_shared(ours, &roots->known[i]->root.log));
    return shared;
}

void roots_use_catalog(struct roots *roots, struct catalog *catalog)
{
    roots->catalog = catalog;
    roots->current = NULL;
    roots->distrustful = roots->abandons = false;
}

void roots_distrust(struct roots *roots)
{
    roots->distrustful = roots->abandons = true;
}

void roots_abandon_unreadable(struct roots *roots)
{
    roots->abandons = true;
}

/* A commit is on `quorum` partners, so any n - quorum + 1 of them include one that has it. */
static size_t answers_to_be_sure(const struct roots *roots)
{
    size_t givers = circle_givers(roots->circle), leaving = circle_leaving(roots->circle);
    size_t quorum = shape_default(givers).quorum;

    if (roots->count && roots_newest(roots)->quorum)
        quorum = roots_newest(roots)->quorum;
    quorum = quorum > leaving ? quorum - leaving : 1;
    return givers >= quorum ? givers - quorum + 1 : 1;
}

/* A partner whose newest root we could not read has told us nothing. */
static bool has_told_all(const struct roots *roots, const struct seat *seat)
{
    for (size_t i = 0; i < seat->root_count; i++)
        if (seat->roots[i].newest && !roots_find(roots, &seat->roots[i].id))
            return false;
    return inquiry_is_fresh(seat, roots->since_us);
}

enum status roots_check_sure(const struct roots *roots)
{
    const struct circle *circle = roots->circle;
    size_t answers = 0, needed = answers_to_be_sure(roots);
    struct buffer absent = {0};

    for (size_t i = 0; i < circle->count; i++)
        answers += seat_is_giver(circle->seats[i]) && has_told_all(roots, circle->seats[i]);
    if (answers >= needed ||
        (circle_givers(circle) == 0 && catalog_state(roots->catalog)->log.count == 0))
        return failure_raise(&roots->blindness);
    if (circle_givers(circle) == 0)
        return fail(
            ST_NO_QUORUM,
            "no partner gives us space any more, so none is sure to have the newest snapshots");
    circle_describe_absent(circle, &absent);
    status_explain("it takes %zu to be sure of the newest snapshots (%s)", needed,
                   buffer_text(&absent));
    if (answers)
        status_prefix("only %zu partner%s answered", answers, text_plural(answers));
    else
        status_prefix("no partner answered");
    buffer_free(&absent);
    return ST_NO_QUORUM;
}

/* An earlier one is a fork that the writers of ours have not seen, or the remains of a crash. */
enum status roots_check_read(const struct roots *roots)
{
    bool is_later = !roots->current || roots->out_of_reach_sequence > roots->current->root.sequence;

    return is_later && !roots->distrustful ? failure_raise(&roots->out_of_reach) : ST_OK;
}

static enum status merge_roster(void *context, struct roster *roster)
{
    const struct roots *roots = context;

    for (size_t i = 0; i < roots->count; i++) {
        const struct roster *theirs = &roots->known[i]->root.roster;

        for (size_t j = 0; roots->distrustful && j < theirs->count; j++) {
            struct member *ours = roster_find(roster, &theirs->members[j].card.key);

            if (ours && ours->revision < theirs->members[j].revision)
                ours->revision = MIN(theirs->members[j].revision + 1, INT64_MAX);
        }
        roster_merge(roster, theirs);
    }
    return ST_OK;
}

void roots_blame(const struct circle *circle, struct seat *seat, const struct root_id *id)
{
    if (!root_set_has(&seat->damaged_roots, id))
        env_note(circle->env, NOTE_WARNING, "partner %s holds a damaged root", seat_name(seat));
    root_set_add(&seat->damaged_roots, id);
}

/* A partner that cannot hand over a root is passed over. A root from a newer Kith stops us,
 * unless an intruder may have written it for that purpose. */
static enum status fetch(struct roots *roots, struct seat *seat, struct root_listing listing)
{
    struct known_root *known = roots_find(roots, &listing.id);
    struct reply reply = {0};
    enum status st = ST_OK;

    if (!known) {
        st = circle_call(roots->circle, seat,
                         &(struct request){.op = OP_GET_ROOT, .root = listing.id}, &reply);
        if (st == ST_OK &&
            (st = roots_learn(roots, shared_bytes(reply.bulk), &known)) == ST_MALFORMED &&
            !roots->distrustful) {
            reply_clear(&reply);
            return st;
        }
    }
    if ((st == ST_CORRUPT || (st == ST_MALFORMED && roots->distrustful)) && listing.newest)
        roots_blame(roots->circle, seat, &listing.id);
    reply_clear(&reply);
    return st == ST_INTERRUPTED ? st : ST_OK;
}

static enum status fetch_listed(struct roots *roots, bool spares_too)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < roots->circle->count; i++) {
        struct seat *seat = roots->circle->seats[i];

        for (size_t j = 0;
             st == ST_OK && inquiry_is_fresh(seat, roots->since_us) && j < seat->root_count; j++)
            if (spares_too || seat->roots[j].newest)
                st = fetch(roots, seat, seat->roots[j]);
    }
    return st;
}

static void count_newest(struct roots *roots)
{
    for (size_t i = 0; i < roots->count; i++)
        roots->known[i]->newest = 0;
    for (size_t i = 0; i < roots->circle->count; i++) {
        const struct seat *seat = roots->circle->seats[i];

        for (size_t j = 0; inquiry_is_fresh(seat, roots->since_us) && j < seat->root_count; j++) {
            struct known_root *known = roots_find(roots, &seat->roots[j].id);

            if (known)
                known->newest += seat->roots[j].newest;
        }
    }
}

static enum status gather(struct roots *roots, const struct patience *asked)
{
    struct circle *circle = roots->circle;
    struct patience patience = *asked;
    enum status st = ST_OK;
    bool again = true;

    for (unsigned round = 0; st == ST_OK && again && round < ROUNDS_MAX; round++) {
        size_t enough = answers_to_be_sure(roots);

        patience.enough = MAX(asked->enough, enough);
        for (size_t i = 0; i < circle->count; i++)
            if (!inquiry_is_fresh(circle->seats[i], roots->since_us))
                inquiry_start(circle, circle->seats[i]);
        st = inquiry_await(circle, roots->since_us, &patience);
        if (st == ST_OK)
            st = fetch_listed(roots, false);
        if (st == ST_OK)
            st = home_edit_roster(circle->home, merge_roster, roots);
        again = circle_reseat(circle) || answers_to_be_sure(roots) > patience.enough;
    }
    return st;
}

static enum status absorb_root(struct roots *roots, const struct known_root *known)
{
    enum status st = absorb(roots->circle, roots->catalog, &known->root.log, roots->distrustful);

    return st == ST_MALFORMED && roots->distrustful ? ST_LOST : st;
}

static enum status fall_back(struct roots *roots)
{
    enum status st = fetch_listed(roots, true);

    for (size_t i = 0; st == ST_OK && i < roots->count; i++) {
        if (roots->known[i]->newest)
            continue;
        st = absorb_root(roots, roots->known[i]);
        if (st != ST_LOST && st != ST_NO_QUORUM)
            break;
        st = ST_OK;
    }
    return st;
}

/* A commit that crashed before its root had a quorum leaves one behind, whose segment prune may
 * take. Partners that have been given up are not asked, and may have been of its quorum. */
static bool never_counted(const struct roots *roots, const struct known_root *known)
{
    const struct roster *then = &known->root.roster;
    size_t holders = known->newest;

    for (size_t i = 0; i < then->count; i++) {
        const struct member *now =
            roster_find(&roots->circle->home->roster, &then->members[i].card.key);

        holders += then->members[i].standing != STANDING_GONE &&
                   then->members[i].it_gives.space_bytes && now && now->standing >= STANDING_LOST;
    }
    return holders < known->root.quorum && roots->current &&
           known->root.sequence < roots->current->root.sequence;
}

static enum status absorb_newest(struct roots *roots)
{
    struct failure unread = {0};
    enum status st = ST_OK;

    count_newest(roots);
    for (size_t i = 0; st == ST_OK && i < roots->count; i++) {
        struct known_root *known = roots->known[i];

        if (known->newest && !known->abandoned)
            st = absorb_root(roots, known);
        if (st != ST_LOST && st != ST_NO_QUORUM)
            continue;
        known->abandoned = st == ST_LOST && (roots->abandons || never_counted(roots, known));
        status_prefix("the list of snapshots of %s cannot be read",
                      units_local_time(known->root.time_ms).text);
        if (st == ST_NO_QUORUM && roots->out_of_reach.status == ST_OK) {
            failure_keep(&roots->out_of_reach, st);
            roots->out_of_reach_sequence = known->root.sequence;
        }
        if (!known->abandoned || roots->abandons)
            failure_keep(&unread, st);
        if (st == ST_LOST)
            status_prefix("nothing is deleted until `kith prune --abandon-unreadable` gives it up");
        failure_keep(&roots->blindness, known->abandoned ? ST_OK : st);
        st = ST_OK;
    }
    if (st != ST_OK || unread.status == ST_OK)
        return st;
    st = fall_back(roots);
    if (st == ST_OK && unread.status == ST_NO_QUORUM && !catalog_state(roots->catalog)->log.count)
        return failure_raise(&unread);
    env_note(roots->circle->env, NOTE_WARNING, "%s; going on with the newest that can",
             unread.text);
    return st;
}

static enum status remember_current(struct roots *roots, const struct known_root *before)
{
    struct catalog *catalog = roots->catalog;
    bool sure = roots_check_sure(roots) == ST_OK;
    enum status st = roots_find_current(roots);

    if (st != ST_OK || (roots->current == before && (catalog_state(catalog)->synced || !sure)))
        return st;
    catalog_begin(catalog);
    st = roots_find_current(roots);
    catalog_state(catalog)->synced |= sure;
    if (roots->current)
        catalog_set_root(catalog, buffer_bytes(&roots->current->sealed));
    return catalog_end(catalog, st);
}

enum status roots_catch_up(struct roots *roots, const struct patience *patience)
{
    enum status st = catalog_refresh(roots->catalog);

    roots->since_us = env_steady_us(roots->circle->env);
    roots->blindness.status = roots->out_of_reach.status = ST_OK;
    if (st == ST_OK)
        st = roots_find_current(roots);

    const struct known_root *before = roots->current;

    if (st == ST_OK)
        st = gather(roots, patience);
    if (st == ST_OK)
        st = absorb_newest(roots);
    return st == ST_OK ? remember_current(roots, before) : st;
}
