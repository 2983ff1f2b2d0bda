/* A set of block addresses, as bitmaps: what a partner holds, or what is to be deleted. */
#pragma once

#include "proto/address.h"

enum {
    SWATH_STRIPES = 512,
    SWATH_BYTES = SWATH_STRIPES / 8,
    /* Ten years of hourly backups leave fewer than this. */
    INVENTORY_SWATHS_MAX = 1 << 19,
};

/* One position of SWATH_STRIPES consecutive stripes. Bit i of byte j is stripe first + 8j + i. */
struct swath {
    struct block_address first; /* Its number is a multiple of SWATH_STRIPES. */
    uint8_t bits[SWATH_BYTES];
};

/* The empty swath in which `address` falls. */
struct swath swath_around(const struct block_address *address);
bool swath_has(const struct swath *swath, uint32_t number);
void swath_mark(struct swath *swath, uint32_t number, bool present);
unsigned swath_size(const struct swath *swath);
/* Each changes only the bits of its first swath. */
void swath_include(struct swath *swath, const struct swath *other);
void swath_exclude(struct swath *swath, const struct swath *other);
/* The bits that are in both, at the first's address. */
struct swath swath_common(const struct swath *a, const struct swath *b);
/* What it adds to the digest of a set: a sum, so that it can be kept up swath by swath. */
uint64_t swath_digest(const struct swath *swath);
void swath_write(struct buffer *out, const struct swath *swath);
struct swath swath_read(struct cursor *in);

/* Zeroed means empty. Swaths are in the order of (version, number, position). */
struct inventory {
    struct swath *swaths;
    size_t count;
};

void inventory_free(struct inventory *set);
void inventory_copy(struct inventory *to, const struct inventory *from);
void inventory_add(struct inventory *set, const struct block_address *address);
void inventory_remove(struct inventory *set, const struct block_address *address);
/* Replaces the swath with the same first address. */
void inventory_put(struct inventory *set, const struct swath *swath);
/* The same for each swath of `news`, in time that grows only with the sizes of the two. */
void inventory_merge(struct inventory *set, const struct inventory *news);

/* The set's swath in which `address` falls, which may be empty. */
struct swath inventory_swath(const struct inventory *set, const struct block_address *address);
/* Its swaths, at any position, in which the stripe falls. The result borrows from it. */
struct inventory inventory_around(const struct inventory *set, const struct stripe_id *stripe);
bool inventory_has(const struct inventory *set, const struct block_address *address);
/* Bit p is set if position p of the stripe is there. */
uint32_t inventory_positions(const struct inventory *set, const struct stripe_id *stripe);
uint64_t inventory_size(const struct inventory *set);
uint64_t inventory_digest(const struct inventory *set);

/* Start `*at` at zero. Yields each address once, unless the set gains a swath meanwhile. */
bool inventory_next(const struct inventory *set, uint64_t *at, struct block_address *out);
/* The address with `rank` others before it. `rank` is below the size. */
struct block_address inventory_select(const struct inventory *set, uint64_t rank);

/* Leaves out empty swaths. */
void inventory_encode(const struct inventory *set, struct buffer *out);
/* Puts each of the encoded swaths, in whatever order they come, or after a failure none. */
MUST_CHECK enum status inventory_apply(struct inventory *set, struct bytes swaths);
