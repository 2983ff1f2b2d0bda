/* Who a partner is and how to reach it. As a code, it is a contact. */
#pragma once

#include "base/crypto.h"
#include "base/cursor.h"
#include "base/text.h"

enum {
    NAME_BYTES_MAX = 64,
    ROUTE_BYTES_MAX = 4095,
};

enum partner_kind {
    PARTNER_PEER = 1,
    PARTNER_FOLDER = 2,
    PARTNER_BUCKET = 3,
    PARTNER_KIND_LAST = PARTNER_BUCKET,
};

/* Zeroed means empty. */
struct card {
    enum partner_kind kind;
    char name[NAME_BYTES_MAX + 1];
    struct public_key key; /* A folder or bucket has none, so this is a random label. */
    struct strings routes; /* A peer's addresses, a folder's one path or a bucket's one URL. */
};

void card_free(struct card *card);
void card_copy(struct card *to, const struct card *from);
const char *partner_kind_name(enum partner_kind kind);
bool public_key_equal(const struct public_key *a, const struct public_key *b);

/* Returned by value, so that `key_in_hex(key).text` can stand in a list of arguments. */
struct hex_key {
    char text[2 * KEY_BYTES + 1];
};

struct hex_key key_in_hex(const uint8_t key[KEY_BYTES]);

/* Names of machines, partners and jobs: short, printable, and safe in a file of ours. */
MUST_CHECK enum status name_check(const char *name);

void card_write(struct buffer *out, const struct card *card);
/* Free `out` whether or not the cursor has failed. */
void card_read(struct cursor *in, struct card *out);

void contact_encode(const struct card *card, struct buffer *text);
MUST_CHECK enum status contact_decode(const char *text, struct card *out);
