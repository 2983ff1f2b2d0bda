/* Turning the verified pages of a reading into plain bytes, or into blocks. */
#include "store/disk/reading_parts.h"

#include "base/memory.h"

#include <assert.h>
#include <string.h>

/* Points `pages` at the row's encrypted data pages that are wanted, decoding if need be. */
static enum status gather(struct reading *reading, uint32_t row,
                          const uint8_t *pages[POSITIONS_MAX])
{
    uint32_t lacking = reading_wanted(reading, row);

    memset(pages, 0, POSITIONS_MAX * sizeof *pages);
    for (size_t i = 0; i < reading->count; i++)
        if (reading->fetches[i].sound[row]) {
            pages[reading->fetches[i].position] = reading_page(reading, &reading->fetches[i], row);
            lacking &= ~(1U << reading->fetches[i].position);
        }
    return lacking ? coder_decode(reading->circle->coder, reading->stripe.shape.data,
                                  stripe_page_bytes(&reading->stripe, row), pages)
                   : ST_OK;
}

static void decrypt_row(const struct reading *reading, uint32_t row,
                        const uint8_t *const pages[POSITIONS_MAX], struct buffer *out)
{
    uint32_t page_bytes = stripe_page_bytes(&reading->stripe, row);

    for (uint32_t wanted = reading_wanted(reading, row); wanted; wanted &= wanted - 1) {
        unsigned position = (unsigned)__builtin_ctz(wanted);
        uint32_t start = row * stripe_row_bytes(&reading->stripe) + position * page_bytes;

        if (start >= reading->offset + reading->size)
            break;

        uint32_t skip = MAX(reading->offset, start) - start;
        uint32_t end = MIN(reading->offset + reading->size - start, page_bytes);
        uint8_t *room = buffer_reserve(out, end);

        page_cipher(&reading->keys, position, row, bytes_at(pages[position], end), room);
        if (skip)
            memmove(room, room + skip, end - skip);
        out->size += end - skip;
    }
}

static enum status decrypt(struct reading *reading, struct buffer *out)
{
    const uint8_t *pages[POSITIONS_MAX];
    enum status st = ST_OK;

    buffer_reserve(out, reading->size);
    for (uint32_t row = reading->first_row; st == ST_OK && row < reading->end_row; row++) {
        st = gather(reading, row, pages);
        if (st == ST_OK)
            decrypt_row(reading, row, pages, out);
    }
    return st;
}

enum status reading_finish(struct reading **reading, struct buffer *out)
{
    enum status st = reading_wait(*reading);

    if (st == ST_OK)
        st = decrypt(*reading, out);
    reading_free(*reading);
    *reading = NULL;
    return st;
}

enum status reading_rebuild(struct reading *reading, uint32_t positions,
                            struct shared *blocks[POSITIONS_MAX])
{
    const uint8_t *pages[POSITIONS_MAX];
    enum status st = reading_wait(reading);

    assert(reading->size == reading->stripe.bytes);
    blocks_begin(&reading->stripe, positions, NULL, blocks);
    for (uint32_t row = 0; st == ST_OK && row < reading->end_row; row++) {
        st = gather(reading, row, pages);
        if (st == ST_OK)
            st = blocks_fill_row(reading->circle->coder, &reading->stripe, &reading->keys, row,
                                 pages, blocks);
    }
    if (st != ST_OK)
        blocks_release(blocks);
    return st;
}
