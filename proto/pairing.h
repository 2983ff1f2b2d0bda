/* The three messages of pairing: the invitation, the guest's offer and the host's answer. */
#pragma once

#include "proto/card.h"

enum {
    INVITATION_SECRET_BYTES = 16
};

#define HOLD_DEFAULT_MS (14 * DAY_MS)

/* What one side gives the other. */
struct terms {
    uint64_t space_bytes;
    int64_t hold_ms;
};

void terms_write(struct buffer *out, const struct terms *terms);
struct terms terms_read(struct cursor *in);

/* One side of an agreement. Free the card. */
struct party {
    struct card card;
    struct terms gives;
};

struct invitation {
    struct party host;
    int64_t expires_ms;
    uint8_t secret[INVITATION_SECRET_BYTES];
};

void invitation_encode(const struct invitation *invitation, struct buffer *text);
MUST_CHECK enum status invitation_decode(const char *text, struct invitation *out);
/* The temporary identity under which the guest calls, so that the host admits only known keys. */
void invitation_identity(const struct invitation *invitation, struct identity *out);

/* The offer is signed, and bound to one invitation by its temporary key: a guest cannot make an
 * agreement in another's name. */
void offer_encode(const struct identity *guest, const struct party *party,
                  const struct link_key *temporary, struct buffer *out);
MUST_CHECK enum status offer_decode(struct bytes offer, const struct link_key *temporary,
                                    struct party *out);

enum pairing_outcome {
    PAIRING_DONE,
    PAIRING_REPEATED, /* This guest has used the invitation before. */
    PAIRING_USED,     /* Someone else has. */
    PAIRING_EXPIRED,
};

void answer_encode(enum pairing_outcome outcome, struct buffer *out);
MUST_CHECK enum status answer_decode(struct bytes body, enum pairing_outcome *out);
