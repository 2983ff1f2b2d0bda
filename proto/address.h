/* The names of stripes, blocks and roots. A name stands for one content for ever (invariant 3). */
#pragma once

#include "base/cursor.h"
#include "base/env.h"

enum {
    VERSION_BYTES = 16,
    STRIPE_ID_BYTES = VERSION_BYTES + 4,
    BLOCK_ADDRESS_BYTES = STRIPE_ID_BYTES + 1,
    ROOT_ID_BYTES = 16,
    TENANT_BYTES = 16,
    POSITIONS_MAX = 32,
    /* 1 MiB of pages, with room for their checksums and the block's heading. */
    BLOCK_BYTES_MAX = (1 << 20) + 8192,
    ROOT_BYTES_MAX = 256 << 10,
};

/* A rising 32-bit counter and 96 random bits. Each writer draws its own. */
struct version {
    uint8_t bytes[VERSION_BYTES];
};

/* Numbers count from zero within a version, which keeps bitmaps dense. */
struct stripe_id {
    struct version version;
    uint32_t number;
};

struct block_address {
    struct stripe_id stripe;
    uint8_t position;
};

/* The fingerprint of a root's stored bytes. */
struct root_id {
    uint8_t bytes[ROOT_ID_BYTES];
};

/* Random. It stands for one of an owner's volumes, which has one writer at a time. */
struct tenant {
    uint8_t bytes[TENANT_BYTES];
};

struct version version_draw(const struct env *env, uint32_t counter);
uint32_t version_counter(const struct version *version);
bool version_equal(const struct version *a, const struct version *b);
/* By their counters, and then by their random bits. */
int version_compare(const struct version *a, const struct version *b);

bool stripe_id_equal(const struct stripe_id *a, const struct stripe_id *b);
int stripe_id_compare(const struct stripe_id *a, const struct stripe_id *b);
void stripe_id_pack(const struct stripe_id *id, uint8_t out[STRIPE_ID_BYTES]);
void stripe_id_write(struct buffer *out, const struct stripe_id *id);
struct stripe_id stripe_id_read(struct cursor *in);

bool block_address_equal(const struct block_address *a, const struct block_address *b);
int block_address_compare(const struct block_address *a, const struct block_address *b);
void block_address_pack(const struct block_address *address, uint8_t out[BLOCK_ADDRESS_BYTES]);
void block_address_write(struct buffer *out, const struct block_address *address);
struct block_address block_address_read(struct cursor *in);
/* Unkeyed, so that a host can verify a block on arrival and scrub it later. */
uint64_t block_checksum(const struct block_address *address, struct bytes block);

struct root_id root_id_of(struct bytes root);
bool root_id_equal(const struct root_id *a, const struct root_id *b);
