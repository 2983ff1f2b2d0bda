/* What the catalog is made of: a map from (kind, key) to a small value and, for some, an extent.
 * The logical disk has five kinds of its own, and does not look inside the others. */
#pragma once

#include "store/disk/stripe.h"

enum {
    KIND_STRIPE = 1,   /* Key: its id. Value: its shape and size. */
    KIND_COMMIT = 2,   /* Key: the version of the segment that the commit wrote. */
    KIND_RELEASED = 3, /* Key: the id of a stripe whose blocks are to be deleted. */
    KIND_USER = 0x10,  /* The first that is free for other layers. */
    /* Kinds with this bit belong to tenants; see tenancy.h. */
    KIND_TENANT = 0x40,
    KIND_TENANT_STRIPE = KIND_TENANT | 1, /* As KIND_STRIPE, with the tenant after the value. */
    KIND_CHAIN = KIND_TENANT | 2,         /* Key: an open chain's version. Value: its tenant. */
    /* Kinds with this bit keep other entries alive, as a snapshot does. Removing one loses nothing
     * that a writer may be reusing, and a merge does not bring it back. */
    KIND_ANCHOR = 0x80,

    ENTRY_KEY_MAX = 255,
    ENTRY_VALUE_MAX = 1 << 20,
};

/* Of an entry that a merge has brought in, and that no commit of ours has stored yet. */
#define SEQUENCE_UNSAVED INT64_MAX

/* The bytes are borrowed. */
struct entry {
    uint8_t kind;
    struct bytes key;
    bool removed;
    struct extent extent;
    struct bytes value;
    int64_t sequence; /* Of the commit that wrote it last. */
};

typedef enum status entry_visitor(void *context, const struct entry *entry);

/* The body is all but kind, key and sequence. That of a removal is empty. */
void entry_write_body(struct buffer *out, const struct entry *entry);
MUST_CHECK enum status entry_decode_body(struct bytes body, struct entry *out);
void entry_write(struct buffer *out, const struct entry *entry);
void entry_read(struct cursor *in, struct entry *out);

/* An entry whose key is the stripe's id. It borrows from `room`. `tenant` may be NULL. */
struct entry entry_for_stripe(const struct stripe *stripe, const struct tenant *tenant,
                              struct buffer *room);
MUST_CHECK enum status entry_to_stripe(const struct entry *entry, struct stripe *out);
