/* Surveys: deltas, pages, the digest, and rounds that do not wait for a silent partner. */
#include "store/disk/inquiry.h"

#include "base/memory.h"

#include <string.h>

enum {
    PAGES_MAX = 4 * INVENTORY_SWATHS_MAX / SURVEY_SWATHS_MAX
};

static void on_page(struct errand *errand);

static void ask(struct circle *circle, struct seat *seat)
{
    struct request request = {.op = OP_SURVEY, .since = seat->inquiry.mark};

    circle_send(circle, seat, &request, on_page, circle);
}

void inquiry_start(struct circle *circle, struct seat *seat)
{
    if (!seat_is_callable(seat))
        return;
    if (seat->inquiry.open) {
        seat->inquiry.again = true;
        return;
    }
    seat->inquiry = (struct inquiry){
        .open = true,
        .asked_us = env_steady_us(circle->env),
        .asked_ms = MAX(env_wall_ms(circle->env), 1),
        .mark = seat->report.mark,
    };
    ask(circle, seat);
}

/* Puts the report's swath of vanished blocks in `changes`, if `now` makes a difference to it. */
static void note_vanished(struct circle *circle, const struct report *report,
                          const struct swath *now, struct inventory *changes)
{
    struct swath before = inventory_swath(&report->held, &now->first);
    struct swath vanished = inventory_swath(&report->vanished, &now->first);
    bool touched = false, lost = false;

    for (size_t i = 0; i < SWATH_BYTES; i++) {
        uint8_t bits = (uint8_t)((vanished.bits[i] | before.bits[i]) & ~now->bits[i]);

        lost |= (before.bits[i] & ~now->bits[i]) != 0;
        touched |= bits != vanished.bits[i];
        vanished.bits[i] = bits;
    }
    circle->setbacks += lost;
    if (touched)
        inventory_put(changes, &vanished);
}

static void update_report(struct circle *circle, struct seat *seat)
{
    struct report *report = &seat->report;
    struct inventory news = {0}, changes = {0};

    for (size_t i = 0; seat->inquiry.afresh && i < report->held.count; i++)
        inventory_put(&news, &(struct swath){.first = report->held.swaths[i].first});
    inventory_merge(&news, &seat->inquiry.collected);
    for (size_t i = 0; i < news.count; i++)
        note_vanished(circle, report, &news.swaths[i], &changes);
    inventory_merge(&report->vanished, &changes);
    inventory_merge(&report->held, &news);
    inventory_free(&changes);
    inventory_free(&news);
}

/* The digest that the report would have after update_report(). */
static uint64_t digest_after(const struct seat *seat)
{
    const struct inventory *news = &seat->inquiry.collected, *held = &seat->report.held;
    uint64_t digest = inventory_digest(news);

    if (seat->inquiry.afresh)
        return digest;
    for (size_t i = 0; i < news->count; i++) {
        struct swath replaced = inventory_swath(held, &news->swaths[i].first);

        digest -= swath_digest(&replaced);
    }
    return digest + inventory_digest(held);
}

static enum status take_damage(struct circle *circle, struct seat *seat, struct bytes swaths)
{
    struct inventory damaged = {0};
    struct block_address address;
    enum status st = inventory_apply(&damaged, swaths);
    size_t count = 0;

    report_load_damage(circle->reports, &seat->member.card.key, &seat->report);
    for (uint64_t at = 0; count++ < SURVEY_DAMAGED_MAX && inventory_next(&damaged, &at, &address);)
        if (!inventory_has(&seat->report.damaged, &address))
            circle_blame(circle, seat, &address, ST_CORRUPT);
    inventory_free(&damaged);
    return st;
}

static enum status accept_survey(struct circle *circle, struct seat *seat,
                                 const struct survey *survey)
{
    struct report *report = &seat->report;

    update_report(circle, seat);
    report->asked_ms = seat->inquiry.asked_ms;
    report->usage = survey->usage;
    report->mark = survey->mark;
    report_save_holdings(circle->reports, &seat->member.card.key, report);
    seat->clock_lag_ms = env_wall_ms(circle->env) - survey->clock_ms;
    seat->root_count = survey->root_count;
    memcpy(seat->roots, survey->roots, sizeof seat->roots);
    return take_damage(circle, seat, survey->damaged);
}

/* ST_STALE: there is more to ask. */
static enum status take_page(struct circle *circle, struct seat *seat, struct bytes body)
{
    struct inquiry *inquiry = &seat->inquiry;
    struct survey survey = {0};
    enum status st = survey_decode(body, &survey);

    if (st == ST_OK && survey.afresh) {
        inventory_free(&inquiry->collected);
        inquiry->afresh = true;
    }
    if (st == ST_OK)
        st = inventory_apply(&inquiry->collected, survey.swaths);
    if (st == ST_OK && (++inquiry->pages > PAGES_MAX ||
                        seat->report.held.count > 2 * (size_t)INVENTORY_SWATHS_MAX))
        st = fail(ST_MALFORMED, "it does not end");
    if (st != ST_OK)
        return fail_within(st, "its inventory is malformed");
    inquiry->mark = survey.mark;
    if (survey.more)
        return ST_STALE;
    if (digest_after(seat) == survey.digest)
        return accept_survey(circle, seat, &survey);
    if (inquiry->afresh)
        return fail(ST_CORRUPT, "its inventory does not match its own digest");
    inquiry->mark = (struct mark){0}; /* It was rolled back, or our copy is damaged. */
    return ST_STALE;
}

static void on_page(struct errand *errand)
{
    struct circle *circle = errand->owner;
    struct seat *seat = errand->seat;
    enum status st = reply_raise(&errand->call.reply);

    if (st == ST_OK &&
        (st = take_page(circle, seat, buffer_bytes(&errand->call.reply.body))) == ST_STALE) {
        ask(circle, seat);
        return;
    }
    circle_note_presence(circle, seat, st);
    inventory_free(&seat->inquiry.collected);
    seat->inquiry.open = false;
    seat->settled_us = seat->inquiry.asked_us;
    if (seat->inquiry.again)
        inquiry_start(circle, seat);
}

bool inquiry_is_fresh(const struct seat *seat, int64_t since_us)
{
    return seat->presence == PRESENCE_ONLINE && seat->settled_us >= since_us;
}

struct tally {
    size_t fresh;   /* Givers that have answered. */
    size_t open;    /* Partners that still may. */
    size_t awaited; /* Of those, the ones that are worth the grace. */
};

static struct tally count(const struct circle *circle, int64_t since_us, bool everyone)
{
    struct tally tally = {0};

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool open = seat->inquiry.open && seat->settled_us < since_us;
        bool gave_up_before =
            seat->presence == PRESENCE_OFFLINE || seat_quiet_us(seat, since_us) > STALL_US;
        bool matters =
            everyone || seat_quota(seat) > 0 || seat->report.held.count || !seat->member.revision;

        tally.fresh += seat_is_giver(seat) && inquiry_is_fresh(seat, since_us);
        tally.open += open;
        tally.awaited += open && matters && !gave_up_before;
    }
    return tally;
}

enum status inquiry_await(struct circle *circle, int64_t since_us, const struct patience *patience)
{
    int64_t until_us = INT64_MAX;
    enum status st = circle_pump(circle, false);

    for (; st == ST_OK; st = circle_pump(circle, true)) {
        struct tally tally = count(circle, since_us, patience->everyone);
        int64_t now_us = env_steady_us(circle->env);

        if (tally.fresh >= patience->enough && until_us == INT64_MAX)
            until_us = now_us + MAX(patience->grace_us, 2 * (now_us - since_us));
        if (!tally.open || (until_us < INT64_MAX && (!tally.awaited || now_us >= until_us)))
            break;
    }
    for (size_t i = 0; st == ST_OK && i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (seat->presence == PRESENCE_UNKNOWN &&
            seat_quiet_us(seat, env_steady_us(circle->env)) >= STALL_US) {
            seat->hope_us = env_steady_us(circle->env) + circle->patience_us;
            circle_note_presence(circle, seat, fail(ST_UNREACHABLE, "it does not answer"));
        }
    }
    return st;
}

enum status inquiry_round(struct circle *circle, const struct patience *patience)
{
    int64_t since_us = env_steady_us(circle->env);

    for (size_t i = 0; i < circle->count; i++)
        inquiry_start(circle, circle->seats[i]);
    return inquiry_await(circle, since_us, patience);
}
