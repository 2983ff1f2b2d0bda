/* A stripe's geometry and cryptography.
 *
 * Its bytes are dealt out a page at a time, across the data blocks and then down: a row is one page
 * of every block. So a range of bytes costs the same to fetch from any k blocks, parity or not.
 * The last row's pages are just long enough for what is left. */
#pragma once

#include "base/crypto.h"
#include "base/spares.h"
#include "store/disk/coder.h"
#include "store/disk/shape.h"

enum {
    PAGE_SHIFT_MIN = 12,
    PAGE_SHIFT_DEFAULT = 16,
    PAGE_SHIFT_MAX = 20,
    BLOCK_PAGE_BYTES_MAX = 1 << PAGE_SHIFT_MAX,
    /* Half the limit keeps the writer's window, and so its memory, small. */
    BLOCK_PAGE_BYTES_USUAL = 1 << 19,
    ROWS_MAX = BLOCK_PAGE_BYTES_MAX >> PAGE_SHIFT_MIN,
    BLOCK_HEADING_BYTES = 8,
};

/* What a stripe holds, which decides what is kept together and what is repaired first. */
enum lane {
    LANE_DATA,
    LANE_METADATA,
    LANE_COUNT,
};

struct stripe {
    struct stripe_id id;
    struct shape shape;
    uint8_t page_shift;
    enum lane lane;
    uint32_t bytes;
};

/* Some bytes of one stripe. A size of 0 means none. */
struct extent {
    struct stripe_id stripe;
    uint32_t offset, size;
};

/* All but the id. */
void stripe_write(struct buffer *out, const struct stripe *stripe);
void stripe_read(struct cursor *in, struct stripe *out);
void extent_write(struct buffer *out, const struct extent *extent);
struct extent extent_read(struct cursor *in);

/* What a stripe of this shape holds, unless it is the last of its run. */
size_t stripe_bytes_usual(const struct shape *shape);
uint32_t stripe_rows(const struct stripe *stripe);
/* The stripe's bytes in a full row. */
uint32_t stripe_row_bytes(const struct stripe *stripe);
uint32_t stripe_page_bytes(const struct stripe *stripe, uint32_t row);
/* Where the row's page starts in each block. For the row past the last, the block's size. */
uint32_t stripe_page_offset(const struct stripe *stripe, uint32_t row);
uint32_t stripe_block_bytes(const struct stripe *stripe);

struct stripe_keys {
    struct secret_key cipher, checksum;
};

struct stripe_keys stripe_keys(const struct secret_key *master, const struct stripe *stripe);

/* `page` is followed by its checksum, as in a block. */
bool page_is_sound(const struct stripe *stripe, const struct stripe_keys *keys, unsigned position,
                   uint32_t row, const uint8_t *page);
bool block_is_sound(const struct stripe *stripe, const struct stripe_keys *keys, unsigned position,
                    struct bytes block);
/* Gives a stripe its size from the start of one of its blocks. False, and the size 0, unless the
 * first page is there and sound. */
bool stripe_measure(const struct secret_key *master, unsigned position, struct bytes start,
                    struct stripe *stripe);
/* Encrypts or decrypts the first bytes of a data page. `out` may be the input. */
void page_cipher(const struct stripe_keys *keys, unsigned position, uint32_t row,
                 struct bytes input, uint8_t *out);

/* Allocates the block at each position in the mask, with only its heading filled in. `spares` may
 * be NULL. */
void blocks_begin(const struct stripe *stripe, uint32_t positions, struct spares *spares,
                  struct shared *blocks[POSITIONS_MAX]);
/* Fills one row of every block that there is, from the row's encrypted data pages. */
MUST_CHECK enum status blocks_fill_row(struct coder *coder, const struct stripe *stripe,
                                       const struct stripe_keys *keys, uint32_t row,
                                       const uint8_t *const encrypted[POSITIONS_MAX],
                                       struct shared *blocks[POSITIONS_MAX]);
void blocks_release(struct shared *blocks[POSITIONS_MAX]);

/* Makes all k+m blocks of `plain`, which has the stripe's size. `spares` may be NULL. */
MUST_CHECK enum status stripe_seal(struct coder *coder, const struct secret_key *master,
                                   const struct stripe *stripe, struct bytes plain,
                                   struct spares *spares, struct shared *blocks[POSITIONS_MAX]);

/* The mask of positions below `count`. */
uint32_t positions_below(unsigned count);
unsigned positions_count(uint32_t positions);
