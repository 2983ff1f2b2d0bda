/* Issuing, redeeming and accepting invitations. */
#include "src/daemon/invitations.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "proto/link.h"
#include "store/disk/keyed_file.h"

#include <stdio.h>

#define INVITATIONS "invitations"
#define REMEMBERED_MS (90 * DAY_MS)

enum {
    RECORD_FORMAT = 1
};

struct record {
    struct terms gives;
    int64_t expires_ms;
    bool used;
    struct public_key guest;
};

static enum status store_record(const struct home *home, const struct link_key *key,
                                const struct record *record)
{
    struct buffer content = {0};

    buffer_u8(&content, RECORD_FORMAT);
    terms_write(&content, &record->gives);
    buffer_varint(&content, (uint64_t)record->expires_ms);
    buffer_u8(&content, record->used);
    buffer_add(&content, record->guest.bytes, KEY_BYTES);

    enum status st =
        keyed_file_store(home, INVITATIONS, key->bytes, buffer_bytes(&content), FILE_DURABLE);

    buffer_free(&content);
    return st;
}

static enum status load_record(const struct home *home, const struct link_key *key,
                               struct record *out)
{
    struct buffer content = {0};
    enum status st = keyed_file_load(home, INVITATIONS, key->bytes, KIB, &content);
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, RECORD_FORMAT);
    out->gives = terms_read(&in);
    out->expires_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    out->used = cursor_varint(&in, 1);
    cursor_copy(&in, out->guest.bytes, KEY_BYTES);
    if (st == ST_OK)
        st = cursor_finish(&in);
    buffer_free(&content);
    return st;
}

enum status invitation_issue(const struct home *home, const struct terms *gives,
                             int64_t lifetime_ms, struct buffer *code)
{
    struct invitation invitation = {.host.gives = *gives,
                                    .expires_ms = env_wall_ms(home->env) + lifetime_ms};
    struct identity temporary;
    enum status st = home_check_writable(home);

    home_card(home, &invitation.host.card);
    env_random(home->env, invitation.secret, sizeof invitation.secret);
    invitation_identity(&invitation, &temporary);
    if (st == ST_OK && !invitation.host.card.routes.count)
        st = fail(ST_USAGE, "nobody could reach this machine to accept: it does not listen; run "
                            "`kith config set node.listen '*:7743'` or `kith config set relay.via "
                            "PARTNER`, or accept your friend's invitation instead");
    if (st == ST_OK)
        st = store_record(home, &temporary.link_key,
                          &(struct record){.gives = *gives, .expires_ms = invitation.expires_ms});
    if (st == ST_OK)
        invitation_encode(&invitation, code);
    card_free(&invitation.host.card);
    crypto_wipe(&temporary, sizeof temporary);
    return st;
}

bool invitation_is_known(const struct home *home, const struct link_key *key)
{
    return keyed_file_exists(home, INVITATIONS, key->bytes);
}

struct agreement {
    const struct env *env;
    const struct party *other;
    struct terms we_give;
    bool hold_is_chosen, space_is_chosen; /* By our operator, for this very partner. */
};

/* Pairing again must not shorten a hold or take space away: whoever has taken the partner's machine
 * over can send us an invitation, or use one that was meant for someone else. */
static enum status record_agreement(void *context, struct roster *roster)
{
    const struct agreement *agreement = context;
    struct member *member;
    enum status st = roster_admit(roster, agreement->env, &agreement->other->card, &member);

    if (st != ST_OK)
        return st;

    int64_t hold_ms = member->we_give.hold_ms;
    uint64_t space_bytes = member->we_give.space_bytes, their_bytes = member->it_gives.space_bytes;

    member->we_give = agreement->we_give;
    member->it_gives = agreement->other->gives;
    member->it_gives.space_bytes = MAX(member->it_gives.space_bytes, their_bytes);
    if (space_bytes > member->we_give.space_bytes && !agreement->space_is_chosen) {
        member->we_give.space_bytes = space_bytes;
        env_note(agreement->env, NOTE_INFO, "%s keeps its %s; `kith partner set` changes that",
                 member->card.name, units_size(space_bytes).text);
    }
    if (hold_ms > member->we_give.hold_ms && !agreement->hold_is_chosen) {
        member->we_give.hold_ms = hold_ms;
        env_note(agreement->env, NOTE_INFO,
                 "%s keeps its hold of %s; `kith partner set` changes it", member->card.name,
                 units_duration(hold_ms).text);
    }
    return ST_OK;
}

static enum pairing_outcome judge(const struct home *home, const struct record *record,
                                  const struct card *guest)
{
    const struct member *member = roster_find(&home->roster, &guest->key);

    if (!record->used)
        return env_wall_ms(home->env) >= record->expires_ms ? PAIRING_EXPIRED : PAIRING_DONE;
    if (!public_key_equal(&record->guest, &guest->key))
        return PAIRING_USED;
    /* With no member, we were killed between the two writes. */
    return !member ? PAIRING_DONE : member_is_present(member) ? PAIRING_REPEATED : PAIRING_USED;
}

enum status invitation_redeem(struct home *home, const struct link_key *key, struct call *call)
{
    struct party guest = {0};
    struct record record;
    enum status st = offer_decode(shared_bytes(call->request.bulk), key, &guest);

    if (st == ST_OK && public_key_equal(&guest.card.key, &home->identity.public_key))
        st = fail(ST_DENIED, "a machine cannot be its own partner");
    if (st == ST_OK && load_record(home, key, &record) != ST_OK)
        st = fail(ST_DENIED, "it does not know this invitation");

    enum pairing_outcome outcome = st == ST_OK ? judge(home, &record, &guest.card) : PAIRING_USED;

    if (outcome == PAIRING_DONE) {
        record.used = true;
        record.guest = guest.card.key;
        st = store_record(home, key, &record);
        if (st == ST_OK)
            st = home_edit_roster(
                home, record_agreement,
                &(struct agreement){home->env, &guest, record.gives, false, false});
        if (st == ST_OK)
            env_note(home->env, NOTE_INFO, "paired with %s",
                     roster_find(&home->roster, &guest.card.key)->card.name);
    }
    answer_encode(outcome, &call->reply.body);
    card_free(&guest.card);
    return st;
}

static enum status tidy_one(void *context, const char *name, unsigned char type)
{
    const struct home *home = context;
    struct record record;
    struct link_key key;

    (void)type;
    if (bytes_from_hex(name, key.bytes, KEY_BYTES) && load_record(home, &key, &record) == ST_OK &&
        env_wall_ms(home->env) > record.expires_ms + REMEMBERED_MS)
        return keyed_file_remove(home, INVITATIONS, key.bytes);
    return ST_OK;
}

void invitations_tidy(const struct home *home)
{
    struct home borrowed = {.env = home->env, .dir = home->dir};

    if (folder_list(home->dir, INVITATIONS, tidy_one, &borrowed) == ST_IO)
        env_note(home->env, NOTE_WARNING, "%s", status_text());
}

static enum status call_inviter(const struct home *home, const struct invitation *invitation,
                                const struct terms *gives, enum pairing_outcome *outcome)
{
    struct party ours = {.gives = *gives};
    struct call call = {.request.op = OP_PAIR};
    struct buffer offer = {0};
    struct identity temporary;

    home_card(home, &ours.card);
    invitation_identity(invitation, &temporary);
    offer_encode(&home->identity, &ours, &temporary.link_key, &offer);
    call.request.bulk = shared_copy(buffer_bytes(&offer));

    enum status st =
        link_call_once(home->env, &home->uplink, &temporary, &invitation->host.card, &call);

    if (st == ST_OK)
        st = answer_decode(buffer_bytes(&call.reply.body), outcome);
    if (st == ST_OK && *outcome == PAIRING_DONE && gives->space_bytes && !ours.card.routes.count)
        env_note(home->env, NOTE_WARNING,
                 "%s cannot use the space that you give: this machine does not listen",
                 invitation->host.card.name);
    call_clear(&call);
    card_free(&ours.card);
    buffer_free(&offer);
    crypto_wipe(&temporary, sizeof temporary);
    return st;
}

static enum status explain(const struct home *home, const struct invitation *invitation,
                           enum status st, enum pairing_outcome outcome)
{
    const struct card *host = &invitation->host.card;
    const struct member *member = roster_find(&home->roster, &host->key);
    bool unanswered = st == ST_UNREACHABLE || st == ST_DENIED;

    if (outcome == PAIRING_EXPIRED ||
        (unanswered && env_wall_ms(home->env) >= invitation->expires_ms))
        return fail(ST_DENIED, "the invitation expired on %s; ask %s for a new one",
                    units_local_time(invitation->expires_ms).text, host->name);
    if (st == ST_DENIED)
        return fail(
            ST_DENIED,
            "%s does not know this invitation: it is wrong or was withdrawn; ask for a new one",
            host->name);
    if (st == ST_UNREACHABLE)
        return fail_within(
            st, "cannot reach %s, who must be running `kith serve` with its port open", host->name);
    if (st == ST_OK && outcome == PAIRING_USED)
        return fail(ST_DENIED, "the invitation has been used already; ask %s for a new one",
                    host->name);
    /* Without the member, our last attempt ended before it could record the agreement. */
    if (st == ST_OK && outcome == PAIRING_REPEATED && member)
        return fail(
            ST_DENIED,
            "the invitation has been used already, by this machine: see `kith partner list`");
    return st;
}

enum status invitation_accept(struct home *home, const struct acceptance *acceptance,
                              const struct member **out)
{
    struct invitation invitation = {0};
    struct card *host = &invitation.host.card;
    enum pairing_outcome outcome = PAIRING_DONE;
    enum status st = home_check_writable(home);

    if (st == ST_OK)
        st = invitation_decode(acceptance->code, &invitation);
    if (st == ST_OK && public_key_equal(&host->key, &home->identity.public_key))
        st = fail(ST_USAGE, "that is this machine's own invitation; give it to your friend");
    if (st == ST_OK && acceptance->name && (st = name_check(acceptance->name)) == ST_OK)
        snprintf(host->name, sizeof host->name, "%s", acceptance->name);

    struct agreement agreement = {home->env, &invitation.host, invitation.host.gives,
                                  acceptance->has_hold, acceptance->has_space};

    if (acceptance->has_space)
        agreement.we_give.space_bytes = acceptance->gives.space_bytes;
    if (acceptance->has_hold)
        agreement.we_give.hold_ms = acceptance->gives.hold_ms;
    if (st == ST_OK) {
        st = call_inviter(home, &invitation, &agreement.we_give, &outcome);
        st = explain(home, &invitation, st, outcome);
    }
    if (st == ST_OK)
        st = home_edit_roster(home, record_agreement, &agreement);
    *out = roster_find(&home->roster, &host->key);
    card_free(host);
    crypto_wipe(&invitation, sizeof invitation);
    return st;
}
