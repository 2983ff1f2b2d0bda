/* From a stripe's bytes to its blocks, and checking their pages. */
#include "store/disk/stripe.h"

#include "base/memory.h"

#include <assert.h>
#include <string.h>

enum {
    BLOCK_FORMAT = 1
};

void stripe_write(struct buffer *out, const struct stripe *stripe)
{
    shape_write(out, &stripe->shape);
    buffer_u8(out, stripe->page_shift);
    buffer_u8(out, (uint8_t)stripe->lane);
    buffer_varint(out, stripe->bytes);
}

void stripe_read(struct cursor *in, struct stripe *out)
{
    out->shape = shape_read(in);
    out->page_shift = cursor_u8(in);
    out->lane = (enum lane)cursor_varint(in, LANE_COUNT - 1);
    out->bytes = (uint32_t)cursor_varint(in, (uint64_t)out->shape.data * BLOCK_PAGE_BYTES_MAX);
    cursor_require(in,
                   out->bytes > 0 && out->page_shift >= PAGE_SHIFT_MIN &&
                       out->page_shift <= PAGE_SHIFT_MAX,
                   "a stripe's size is impossible");
}

void extent_write(struct buffer *out, const struct extent *extent)
{
    stripe_id_write(out, &extent->stripe);
    buffer_varint(out, extent->offset);
    buffer_varint(out, extent->size);
}

struct extent extent_read(struct cursor *in)
{
    const uint64_t max = (uint64_t)POSITIONS_MAX * BLOCK_PAGE_BYTES_MAX;
    struct extent extent = {.stripe = stripe_id_read(in)};

    extent.offset = (uint32_t)cursor_varint(in, max);
    extent.size = (uint32_t)cursor_varint(in, max);
    return extent;
}

size_t stripe_bytes_usual(const struct shape *shape)
{
    return (size_t)shape->data * BLOCK_PAGE_BYTES_USUAL;
}

uint32_t stripe_row_bytes(const struct stripe *stripe)
{
    return (uint32_t)stripe->shape.data << stripe->page_shift;
}

uint32_t stripe_rows(const struct stripe *stripe)
{
    return (stripe->bytes - 1) / stripe_row_bytes(stripe) + 1;
}

uint32_t stripe_page_bytes(const struct stripe *stripe, uint32_t row)
{
    uint32_t left = stripe->bytes - row * stripe_row_bytes(stripe);

    return (MIN(left, stripe_row_bytes(stripe)) - 1) / stripe->shape.data + 1;
}

uint32_t stripe_page_offset(const struct stripe *stripe, uint32_t row)
{
    uint32_t stride = (1U << stripe->page_shift) + TAG_BYTES;

    if (row < stripe_rows(stripe))
        return BLOCK_HEADING_BYTES + row * stride;
    return BLOCK_HEADING_BYTES + (row - 1) * stride + stripe_page_bytes(stripe, row - 1) +
           TAG_BYTES;
}

uint32_t stripe_block_bytes(const struct stripe *stripe)
{
    return stripe_page_offset(stripe, stripe_rows(stripe));
}

/* Enough to read a block without the catalog. It leaves out m, so that parity can be added. */
static void write_heading(const struct stripe *stripe, uint8_t out[BLOCK_HEADING_BYTES])
{
    out[0] = BLOCK_FORMAT;
    out[1] = stripe->shape.data;
    out[2] = stripe->page_shift;
    out[3] = 0;
    store_be(out + 4, stripe->bytes, 4);
}

struct stripe_keys stripe_keys(const struct secret_key *master, const struct stripe *stripe)
{
    uint8_t binding[STRIPE_ID_BYTES + BLOCK_HEADING_BYTES];
    struct bytes detail = bytes_at(binding, sizeof binding);

    stripe_id_pack(&stripe->id, binding);
    write_heading(stripe, binding + STRIPE_ID_BYTES);
    return (struct stripe_keys){crypto_derive(master, "kith stripe cipher", detail),
                                crypto_derive(master, "kith stripe checksum", detail)};
}

static struct nonce nonce_of(unsigned position, uint32_t row)
{
    struct nonce nonce = {{(uint8_t)position}};

    store_be(nonce.bytes + 1, row, 4);
    return nonce;
}

bool page_is_sound(const struct stripe *stripe, const struct stripe_keys *keys, unsigned position,
                   uint32_t row, const uint8_t *page)
{
    struct nonce nonce = nonce_of(position, row);
    size_t size = stripe_page_bytes(stripe, row);

    return crypto_tag_holds(&keys->checksum, &nonce, bytes_at(page, size), page + size);
}

bool block_is_sound(const struct stripe *stripe, const struct stripe_keys *keys, unsigned position,
                    struct bytes block)
{
    uint8_t heading[BLOCK_HEADING_BYTES];

    write_heading(stripe, heading);
    if (block.size != stripe_block_bytes(stripe) ||
        memcmp(block.data, heading, sizeof heading) != 0)
        return false;
    for (uint32_t row = 0; row < stripe_rows(stripe); row++)
        if (!page_is_sound(stripe, keys, position, row,
                           block.data + stripe_page_offset(stripe, row)))
            return false;
    return true;
}

bool stripe_measure(const struct secret_key *master, unsigned position, struct bytes start,
                    struct stripe *stripe)
{
    struct cursor in = cursor_over(start);

    cursor_take(&in, BLOCK_HEADING_BYTES - 4);
    stripe->bytes = cursor_u32(&in);

    struct stripe_keys keys = stripe_keys(master, stripe);

    if (!stripe->bytes || stripe->bytes > (size_t)stripe->shape.data * BLOCK_PAGE_BYTES_MAX ||
        start.size < stripe_page_offset(stripe, 1) ||
        !page_is_sound(stripe, &keys, position, 0, in.rest.data))
        stripe->bytes = 0;
    return stripe->bytes > 0;
}

void page_cipher(const struct stripe_keys *keys, unsigned position, uint32_t row,
                 struct bytes input, uint8_t *out)
{
    struct nonce nonce = nonce_of(position, row);

    crypto_xor(&keys->cipher, &nonce, input, out);
}

void blocks_begin(const struct stripe *stripe, uint32_t positions, struct spares *spares,
                  struct shared *blocks[POSITIONS_MAX])
{
    for (unsigned position = 0; position < POSITIONS_MAX; position++) {
        blocks[position] =
            positions >> position & 1 ? spares_take(spares, stripe_block_bytes(stripe)) : NULL;
        if (blocks[position])
            write_heading(stripe, blocks[position]->data);
    }
}

enum status blocks_fill_row(struct coder *coder, const struct stripe *stripe,
                            const struct stripe_keys *keys, uint32_t row,
                            const uint8_t *const encrypted[POSITIONS_MAX],
                            struct shared *blocks[POSITIONS_MAX])
{
    size_t page_bytes = stripe_page_bytes(stripe, row), offset = stripe_page_offset(stripe, row);
    uint8_t *pages[POSITIONS_MAX];

    for (unsigned position = 0; position < POSITIONS_MAX; position++)
        pages[position] = blocks[position] ? blocks[position]->data + offset : NULL;

    enum status st = coder_encode(coder, stripe->shape.data, page_bytes, encrypted, pages);

    for (unsigned position = 0; st == ST_OK && position < POSITIONS_MAX; position++) {
        struct nonce nonce = nonce_of(position, row);

        if (pages[position])
            crypto_tag(&keys->checksum, &nonce, bytes_at(pages[position], page_bytes),
                       pages[position] + page_bytes);
    }
    return st;
}

void blocks_release(struct shared *blocks[POSITIONS_MAX])
{
    for (unsigned position = 0; position < POSITIONS_MAX; position++) {
        shared_release(blocks[position]);
        blocks[position] = NULL;
    }
}

/* The last row is filled up with zeros before it is encrypted. */
static const uint8_t *encrypt_page(const struct stripe *stripe, const struct stripe_keys *keys,
                                   unsigned position, uint32_t row, struct bytes plain,
                                   struct shared *block)
{
    size_t size = stripe_page_bytes(stripe, row);
    size_t start = MIN((size_t)row * stripe_row_bytes(stripe) + position * size, plain.size);
    uint8_t *page = block->data + stripe_page_offset(stripe, row);
    const uint8_t *source = plain.data + start;

    if (plain.size - start < size) {
        memset(page, 0, size);
        source = memcpy(page, source, plain.size - start);
    }
    page_cipher(keys, position, row, bytes_at(source, size), page);
    return page;
}

enum status stripe_seal(struct coder *coder, const struct secret_key *master,
                        const struct stripe *stripe, struct bytes plain, struct spares *spares,
                        struct shared *blocks[POSITIONS_MAX])
{
    struct stripe_keys keys = stripe_keys(master, stripe);
    const uint8_t *encrypted[POSITIONS_MAX];
    enum status st = ST_OK;

    assert(plain.size == stripe->bytes && plain.size > 0);
    blocks_begin(stripe, positions_below(shape_width(&stripe->shape)), spares, blocks);
    for (uint32_t row = 0; st == ST_OK && row < stripe_rows(stripe); row++) {
        for (unsigned position = 0; position < stripe->shape.data; position++)
            encrypted[position] =
                encrypt_page(stripe, &keys, position, row, plain, blocks[position]);
        st = blocks_fill_row(coder, stripe, &keys, row, encrypted, blocks);
    }
    if (st != ST_OK)
        blocks_release(blocks);
    return st;
}

uint32_t positions_below(unsigned count)
{
    return (uint32_t)((UINT64_C(1) << count) - 1);
}

unsigned positions_count(uint32_t positions)
{
    return (unsigned)__builtin_popcount(positions);
}
