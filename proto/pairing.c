/* Encoding and decoding of invitations, offers and answers. */
#include "proto/pairing.h"

#include "base/units.h"
#include "proto/code.h"

#include <string.h>

enum {
    PAIRING_VERSION = 1
};

void terms_write(struct buffer *out, const struct terms *terms)
{
    buffer_varint(out, terms->space_bytes);
    buffer_varint(out, (uint64_t)terms->hold_ms);
}

struct terms terms_read(struct cursor *in)
{
    struct terms terms;

    terms.space_bytes = cursor_varint(in, SIZE_BYTES_MAX);
    terms.hold_ms = (int64_t)cursor_varint(in, DURATION_MS_MAX);
    return terms;
}

static void party_write(struct buffer *out, const struct party *party)
{
    buffer_u8(out, PAIRING_VERSION);
    card_write(out, &party->card);
    terms_write(out, &party->gives);
}

static void party_read(struct cursor *in, struct party *out)
{
    cursor_version(in, PAIRING_VERSION);
    card_read(in, &out->card);
    out->gives = terms_read(in);
    /* Otherwise a stranger could have us write to a folder of its choosing. */
    cursor_require(in, out->card.kind == PARTNER_PEER, "only peers can pair");
}

void invitation_encode(const struct invitation *invitation, struct buffer *text)
{
    struct buffer payload = {0};

    party_write(&payload, &invitation->host);
    buffer_varint(&payload, (uint64_t)invitation->expires_ms);
    buffer_add(&payload, invitation->secret, INVITATION_SECRET_BYTES);
    code_encode("invite", buffer_bytes(&payload), text);
    buffer_free(&payload);
}

enum status invitation_decode(const char *text, struct invitation *out)
{
    struct buffer payload = {0};
    enum status st = code_decode("invite", text, &payload);

    if (st == ST_OK) {
        struct cursor in = cursor_over(buffer_bytes(&payload));

        party_read(&in, &out->host);
        out->expires_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
        cursor_copy(&in, out->secret, INVITATION_SECRET_BYTES);
        if (cursor_finish(&in) != ST_OK)
            st = fail_within(ST_USAGE, "the invitation cannot be read");
    }
    buffer_free(&payload);
    return st;
}

void invitation_identity(const struct invitation *invitation, struct identity *out)
{
    struct secret_key padded = {0};

    memcpy(padded.bytes, invitation->secret, INVITATION_SECRET_BYTES);

    struct secret_key seed =
        crypto_derive(&padded, "kith invitation", bytes_at(&invitation->host.card.key, KEY_BYTES));

    identity_from_seed(&seed, out);
}

static struct buffer statement_of(struct bytes party, const struct link_key *temporary)
{
    struct buffer statement = {0};

    buffer_string(&statement, "kith offer");
    buffer_add(&statement, temporary->bytes, KEY_BYTES);
    buffer_add_bytes(&statement, party);
    return statement;
}

void offer_encode(const struct identity *guest, const struct party *party,
                  const struct link_key *temporary, struct buffer *out)
{
    out->size = 0;
    party_write(out, party);

    struct buffer statement = statement_of(buffer_bytes(out), temporary);

    crypto_signature(guest, buffer_bytes(&statement), buffer_extend(out, SIGNATURE_BYTES));
    buffer_free(&statement);
}

enum status offer_decode(struct bytes offer, const struct link_key *temporary, struct party *out)
{
    struct cursor in = cursor_over(offer);
    uint8_t signature[SIGNATURE_BYTES];

    party_read(&in, out);

    struct buffer statement =
        statement_of(bytes_slice(offer, 0, offer.size - in.rest.size), temporary);

    cursor_copy(&in, signature, SIGNATURE_BYTES);
    cursor_require(&in, crypto_signature_holds(&out->card.key, buffer_bytes(&statement), signature),
                   "its signature is wrong");
    buffer_free(&statement);
    return cursor_finish(&in);
}

void answer_encode(enum pairing_outcome outcome, struct buffer *out)
{
    buffer_u8(out, PAIRING_VERSION);
    buffer_varint(out, outcome);
}

enum status answer_decode(struct bytes body, enum pairing_outcome *out)
{
    struct cursor in = cursor_over(body);

    cursor_version(&in, PAIRING_VERSION);
    *out = (enum pairing_outcome)cursor_varint(&in, PAIRING_EXPIRED);
    return cursor_finish(&in);
}
