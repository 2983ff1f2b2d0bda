/* The last signed whereabouts of each peer, and of ourselves, are files in the home. */
#include "store/disk/gossip.h"

#include "base/memory.h"
#include "proto/whereabouts.h"
#include "store/disk/keyed_file.h"
#include "store/disk/parts.h"

#define WHEREABOUTS "whereabouts"

enum {
    ASK_PATIENCE_MS = 2000
};

/* Leaves both empty if there is none. */
static void load(const struct home *home, const struct public_key *key, struct buffer *statement,
                 struct whereabouts *out)
{
    if (keyed_file_load(home, WHEREABOUTS, key->bytes, WHEREABOUTS_BYTES_MAX, statement) == ST_OK &&
        whereabouts_decode(buffer_bytes(statement), out) == ST_OK)
        return;
    strings_free(&out->routes);
    out->serial = statement->size = 0;
}

static enum status store(const struct home *home, const struct public_key *key,
                         struct bytes statement)
{
    return keyed_file_store(home, WHEREABOUTS, key->bytes, statement, FILE_CACHED);
}

/* Signs anew if our routes have changed, or the last statement's serial is not above `floor`. */
static enum status own_statement(const struct home *home, uint64_t floor, struct buffer *out)
{
    struct whereabouts last = {0};
    struct card card;
    enum status st = ST_OK;

    home_card(home, &card);
    load(home, &card.key, out, &last);
    if (last.serial <= floor || !routes_equal(&last.routes, &card.routes)) {
        uint64_t now_ms = (uint64_t)MAX(env_wall_ms(home->env), 0);
        uint64_t next = MIN(MAX(last.serial, floor) + 1, INT64_MAX);

        whereabouts_encode(&home->identity, MAX(next, now_ms), &card.routes, out);
        st = store(home, &card.key, buffer_bytes(out));
    }
    strings_free(&last.routes);
    card_free(&card);
    return st;
}

struct move {
    const struct env *env;
    const struct whereabouts *before, *now;
    bool changed;
};

static void add_routes(struct strings *to, const struct strings *routes, const struct strings *but)
{
    for (size_t i = 0; i < routes->count && to->count < ROUTES_MAX; i++)
        if (!strings_contain(to, routes->items[i]) && !strings_contain(but, routes->items[i]))
            strings_add(to, routes->items[i]);
}

/* Only routes that it had announced give way. One that the user has set stays, and so does every
 * one when we cannot tell which those are: a partner might be passing on an old statement. */
static enum status apply_move(void *context, struct roster *roster)
{
    struct move *move = context;
    struct member *member = roster_find(roster, &move->now->key);
    struct strings routes = {0}, none = {0};

    if (!member)
        return ST_OK;
    if (!move->before->serial && member->card.routes.count + move->now->routes.count <= ROUTES_MAX)
        add_routes(&routes, &member->card.routes, &none);
    add_routes(&routes, &move->now->routes, &none);
    add_routes(&routes, &member->card.routes, &move->before->routes);
    move->changed = !routes_equal(&routes, &member->card.routes);
    strings_free(&member->card.routes);
    member->card.routes = routes;
    if (move->changed) {
        /* A kit's lead stays one, so that the roots' terms still outrank it. */
        if (member->revision)
            member_revise(member, move->env);
        env_note(move->env, NOTE_INFO, "%s has a new address", member->card.name);
    }
    return ST_OK;
}

/* `now` is the statement, decoded. One that is old, about a stranger or without routes is passed
 * over. */
static enum status learn(struct home *home, struct bytes statement, const struct whereabouts *now,
                         bool *news)
{
    struct whereabouts before = {0};
    struct move move = {home->env, &before, now, false};
    struct buffer kept = {0};
    const struct member *member = roster_find(&home->roster, &now->key);
    bool counts = member && member->card.kind == PARTNER_PEER && now->routes.count;
    enum status st = ST_OK;

    if (counts)
        load(home, &now->key, &kept, &before);
    counts &= now->serial > before.serial;
    if (counts && !routes_equal(&now->routes, &before.routes))
        st = home_edit_roster(home, apply_move, &move);
    if (counts && st == ST_OK)
        st = store(home, &now->key, statement);
    *news |= move.changed;
    strings_free(&before.routes);
    buffer_free(&kept);
    return st;
}

/* A caller speaks only for itself: what it has of others may be old. */
enum status gossip_answer(struct home *home, struct public_key caller, struct call *call)
{
    struct cursor in = cursor_over(shared_bytes(call->request.bulk));
    struct bytes theirs = cursor_sized(&in, WHEREABOUTS_BYTES_MAX);
    struct bytes keys = cursor_take(&in, KEY_BYTES * cursor_varint(&in, WHEREABOUTS_ASKED_MAX));
    struct buffer statement = {0};
    enum status st = cursor_finish(&in);
    struct whereabouts said = {0};
    bool news = false;

    if (st == ST_OK && theirs.size && whereabouts_decode(theirs, &said) == ST_OK &&
        public_key_equal(&said.key, &caller))
        st = learn(home, theirs, &said, &news);
    strings_free(&said.routes);
    if (st == ST_OK && (st = own_statement(home, 0, &statement)) == ST_OK)
        buffer_sized(&call->reply.body, buffer_bytes(&statement));
    for (size_t at = 0; st == ST_OK && at < keys.size; at += KEY_BYTES) {
        statement.size = 0;
        if (keyed_file_load(home, WHEREABOUTS, keys.data + at, WHEREABOUTS_BYTES_MAX, &statement) ==
            ST_OK)
            buffer_sized(&call->reply.body, buffer_bytes(&statement));
    }
    buffer_free(&statement);
    return st;
}

struct round {
    struct circle *circle;
    struct strings *told; /* May be NULL. */
    struct whereabouts own;
    uint64_t rival_serial; /* Of a statement by our key that outranks `own`, or 0. */
    size_t pending;
    bool news;
    struct failure failure;
};

/* Hearsay may be old, so it is not taken about a partner that answers where it is. */
static void hear(struct round *round, const struct seat *from, struct bytes statement)
{
    struct whereabouts said = {0};
    bool sound = whereabouts_decode(statement, &said) == ST_OK;
    const struct seat *about = sound ? circle_seat(round->circle, &said.key) : NULL;

    if (about && (about == from || about->presence != PRESENCE_ONLINE))
        failure_keep(&round->failure, learn(round->circle->home, statement, &said, &round->news));
    if (sound && public_key_equal(&said.key, &round->own.key) && said.serial >= round->own.serial &&
        !routes_equal(&said.routes, &round->own.routes))
        round->rival_serial = MAX(round->rival_serial, said.serial);
    strings_free(&said.routes);
}

static void on_reply(struct errand *errand)
{
    struct round *round = errand->owner;
    struct cursor in = cursor_over(buffer_bytes(&errand->call.reply.body));

    round->pending--;
    if (errand->call.reply.status != ST_OK)
        return;
    if (round->told)
        strings_add(round->told, seat_name(errand->seat));
    for (size_t count = 0; count <= WHEREABOUTS_ASKED_MAX && cursor_more(&in); count++)
        hear(round, errand->seat, cursor_sized(&in, WHEREABOUTS_BYTES_MAX));
}

static bool is_peer(const struct seat *seat)
{
    return seat->member.card.kind == PARTNER_PEER && seat_is_callable(seat);
}

/* Only those that we have failed to reach are named, which keeps the rest of the circle to
 * ourselves. Asking about our own key shows whether our statement was taken. */
static size_t write_request(const struct circle *circle, struct bytes own, struct buffer *out)
{
    struct buffer keys = {0};

    if (own.size)
        buffer_add(&keys, circle->home->identity.public_key.bytes, KEY_BYTES);
    for (size_t i = 0; i < circle->count && keys.size < (size_t)WHEREABOUTS_ASKED_MAX * KEY_BYTES;
         i++)
        if (is_peer(circle->seats[i]) && circle->seats[i]->presence == PRESENCE_OFFLINE)
            buffer_add(&keys, circle->seats[i]->member.card.key.bytes, KEY_BYTES);

    size_t count = keys.size / KEY_BYTES;

    buffer_sized(out, own);
    buffer_varint(out, count);
    buffer_add_bytes(out, buffer_bytes(&keys));
    buffer_free(&keys);
    return count;
}

/* With `own`, all are called, and waited for. */
static enum status go_round(struct round *round, struct bytes own)
{
    struct circle *circle = round->circle;
    int64_t until_ms = own.size ? INT64_MAX : env_steady_ms(circle->env) + ASK_PATIENCE_MS;
    struct buffer request = {0};
    bool worth_it = write_request(circle, own, &request) > 0;

    for (size_t i = 0; worth_it && i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (is_peer(seat) && (own.size || seat->presence == PRESENCE_ONLINE)) {
            round->pending++;
            circle_send(circle, seat,
                        &(struct request){.op = OP_WHEREABOUTS,
                                          .bulk = shared_copy(buffer_bytes(&request))},
                        on_reply, round);
        }
    }
    while (round->pending && round->failure.status == ST_OK &&
           env_steady_ms(circle->env) < until_ms)
        failure_keep(&round->failure, circle_pump(circle, true));
    circle_abandon(circle, round);
    buffer_free(&request);
    return failure_raise(&round->failure);
}

enum status gossip_ask(struct circle *circle, bool *news)
{
    struct round round = {.circle = circle};
    enum status st = go_round(&round, bytes_at(NULL, 0));

    *news = round.news && circle_reseat(circle);
    return st;
}

/* Signs above `*rival_serial`, and sets that to what still outranks us, or 0. */
static enum status tell(struct circle *circle, uint64_t *rival_serial, struct strings *told)
{
    struct round round = {.circle = circle, .told = told};
    struct buffer own = {0};
    enum status st = own_statement(circle->home, *rival_serial, &own);

    strings_free(told);
    if (st == ST_OK)
        st = whereabouts_decode(buffer_bytes(&own), &round.own);
    if (st == ST_OK)
        st = go_round(&round, buffer_bytes(&own));
    *rival_serial = round.own.routes.count ? round.rival_serial : 0;
    strings_free(&round.own.routes);
    buffer_free(&own);
    return st;
}

/* One that we cannot reach may have moved too, and then another may know where to. */
enum status gossip_announce(struct disk *disk, struct announcement *announcement)
{
    struct circle *circle = disk->circle;
    struct strings told = {0};
    uint64_t rival_serial = 0;
    bool news = false;
    enum status st = inquiry_round(circle, &PATIENCE_UNLIMITED);

    if (st == ST_OK)
        st = gossip_ask(circle, &news);
    if (st == ST_OK)
        st = tell(circle, &rival_serial, &told);
    if (st == ST_OK && rival_serial && announcement->insist)
        st = tell(circle, &rival_serial, &told);
    announcement->outranked = rival_serial > 0;
    for (size_t i = 0; i < circle->count; i++)
        if (is_peer(circle->seats[i]) && !strings_contain(&told, seat_name(circle->seats[i])))
            strings_add(&announcement->untold, seat_name(circle->seats[i]));
    strings_free(&told);
    return st;
}
