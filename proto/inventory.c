/* Sets of block addresses as a sorted array of bitmaps. */
#include "proto/inventory.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

struct swath swath_around(const struct block_address *address)
{
    struct swath swath = {.first = *address};

    swath.first.stripe.number -= address->stripe.number % SWATH_STRIPES;
    return swath;
}

bool swath_has(const struct swath *swath, uint32_t number)
{
    return swath->bits[number % SWATH_STRIPES / 8] & 1U << number % 8;
}

void swath_mark(struct swath *swath, uint32_t number, bool present)
{
    uint8_t *byte = &swath->bits[number % SWATH_STRIPES / 8];
    unsigned bit = 1U << number % 8;

    *byte = (uint8_t)(present ? *byte | bit : *byte & ~bit);
}

static struct bytes significant_bits(const struct swath *swath)
{
    size_t size = SWATH_BYTES;

    while (size && !swath->bits[size - 1])
        size--;
    return bytes_at(swath->bits, size);
}

/* Most words are full or empty, and not every processor has an instruction for the others. */
unsigned swath_size(const struct swath *swath)
{
    uint64_t words[SWATH_BYTES / 8];
    unsigned size = 0;

    memcpy(words, swath->bits, SWATH_BYTES);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (words[i])
            size += words[i] == UINT64_MAX ? 64 : (unsigned)__builtin_popcountll(words[i]);
    return size;
}

void swath_include(struct swath *restrict swath, const struct swath *restrict other)
{
    for (size_t i = 0; i < SWATH_BYTES; i++)
        swath->bits[i] |= other->bits[i];
}

void swath_exclude(struct swath *restrict swath, const struct swath *restrict other)
{
    for (size_t i = 0; i < SWATH_BYTES; i++)
        swath->bits[i] &= (uint8_t)~other->bits[i];
}

struct swath swath_common(const struct swath *a, const struct swath *b)
{
    struct swath common = *a;

    for (size_t i = 0; i < SWATH_BYTES; i++)
        common.bits[i] &= b->bits[i];
    return common;
}

uint64_t swath_digest(const struct swath *swath)
{
    struct bytes bits = significant_bits(swath);

    return bits.size ? block_checksum(&swath->first, bits) : 0;
}

void swath_write(struct buffer *out, const struct swath *swath)
{
    block_address_write(out, &swath->first);
    buffer_sized(out, significant_bits(swath));
}

struct swath swath_read(struct cursor *in)
{
    struct swath swath = {.first = block_address_read(in)};
    struct bytes bits = cursor_sized(in, SWATH_BYTES);

    cursor_require(in, swath.first.stripe.number % SWATH_STRIPES == 0, "a bitmap is misaligned");
    memcpy(swath.bits, bits.data, bits.size);
    return swath;
}

void inventory_free(struct inventory *set)
{
    free(set->swaths);
    *set = (struct inventory){0};
}

void inventory_copy(struct inventory *to, const struct inventory *from)
{
    inventory_free(to);
    inventory_merge(to, from);
}

/* The index of the first swath that is not before `first`. */
static size_t lower_bound(const struct inventory *set, const struct block_address *first)
{
    size_t low = 0, high = set->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (block_address_compare(&set->swaths[middle].first, first) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool is_at(const struct inventory *set, size_t at, const struct block_address *first)
{
    return at < set->count && block_address_equal(&set->swaths[at].first, first);
}

static struct swath *find_or_insert(struct inventory *set, const struct block_address *address)
{
    struct swath empty = swath_around(address);
    size_t at = lower_bound(set, &empty.first);

    if (!is_at(set, at, &empty.first)) {
        set->swaths = memory_grow(set->swaths, set->count, sizeof empty);
        memmove(&set->swaths[at + 1], &set->swaths[at], (set->count++ - at) * sizeof empty);
        set->swaths[at] = empty;
    }
    return &set->swaths[at];
}

void inventory_add(struct inventory *set, const struct block_address *address)
{
    swath_mark(find_or_insert(set, address), address->stripe.number, true);
}

void inventory_remove(struct inventory *set, const struct block_address *address)
{
    if (inventory_has(set, address))
        swath_mark(find_or_insert(set, address), address->stripe.number, false);
}

void inventory_put(struct inventory *set, const struct swath *swath)
{
    *find_or_insert(set, &swath->first) = *swath;
}

static bool has_swath(const struct inventory *set, const struct block_address *first, size_t *at)
{
    while (*at < set->count && block_address_compare(&set->swaths[*at].first, first) < 0)
        ++*at;
    return is_at(set, *at, first);
}

/* Grows the array by the swaths that are new, and then fills it from its end. */
void inventory_merge(struct inventory *set, const struct inventory *news)
{
    size_t old = set->count, total = old;

    for (size_t i = 0, at = 0; i < news->count; i++)
        if (!has_swath(set, &news->swaths[i].first, &at))
            set->swaths = memory_grow(set->swaths, total++, sizeof *set->swaths);
    set->count = total;
    for (size_t left = news->count; left > 0;) {
        int order =
            old ? block_address_compare(&set->swaths[old - 1].first, &news->swaths[left - 1].first)
                : -1;

        old -= order >= 0;
        set->swaths[--total] = order > 0 ? set->swaths[old] : news->swaths[--left];
    }
}

struct swath inventory_swath(const struct inventory *set, const struct block_address *address)
{
    struct swath empty = swath_around(address);
    size_t at = lower_bound(set, &empty.first);

    return is_at(set, at, &empty.first) ? set->swaths[at] : empty;
}

bool inventory_has(const struct inventory *set, const struct block_address *address)
{
    return inventory_positions(set, &address->stripe) >> address->position & 1;
}

struct inventory inventory_around(const struct inventory *set, const struct stripe_id *stripe)
{
    struct block_address first = {.stripe = *stripe};

    first.stripe.number -= stripe->number % SWATH_STRIPES;

    size_t start = lower_bound(set, &first), end = start;

    while (end < set->count && stripe_id_equal(&set->swaths[end].first.stripe, &first.stripe))
        end++;
    return (struct inventory){end > start ? &set->swaths[start] : NULL, end - start};
}

uint32_t inventory_positions(const struct inventory *set, const struct stripe_id *stripe)
{
    struct inventory around = inventory_around(set, stripe);
    uint32_t positions = 0;

    for (size_t i = 0; around.swaths && i < around.count; i++)
        if (swath_has(&around.swaths[i], stripe->number))
            positions |= 1U << around.swaths[i].first.position;
    return positions;
}

uint64_t inventory_size(const struct inventory *set)
{
    uint64_t size = 0;

    for (size_t i = 0; i < set->count; i++)
        size += swath_size(&set->swaths[i]);
    return size;
}

uint64_t inventory_digest(const struct inventory *set)
{
    uint64_t digest = 0;

    for (size_t i = 0; i < set->count; i++)
        digest += swath_digest(&set->swaths[i]);
    return digest;
}

bool inventory_next(const struct inventory *set, uint64_t *at, struct block_address *out)
{
    while (*at / SWATH_STRIPES < set->count) {
        const struct swath *swath = &set->swaths[*at / SWATH_STRIPES];
        uint32_t index = (uint32_t)((*at)++ % SWATH_STRIPES);

        if (index == 0 && swath_size(swath) == 0) {
            *at += SWATH_STRIPES - 1;
        } else if (swath_has(swath, index)) {
            *out = swath->first;
            out->stripe.number += index;
            return true;
        }
    }
    return false;
}

struct block_address inventory_select(const struct inventory *set, uint64_t rank)
{
    struct block_address address = {0};
    uint64_t at = 0;

    for (size_t i = 0, size; i < set->count && (size = swath_size(&set->swaths[i])) <= rank; i++) {
        rank -= size;
        at += SWATH_STRIPES;
    }
    while (inventory_next(set, &at, &address) && rank > 0)
        rank--;
    assert(rank == 0);
    return address;
}

void inventory_encode(const struct inventory *set, struct buffer *out)
{
    for (size_t i = 0; i < set->count; i++)
        if (significant_bits(&set->swaths[i]).size)
            swath_write(out, &set->swaths[i]);
}

struct arrival {
    struct swath swath;
    size_t rank;
};

static int by_address_then_rank(const void *first, const void *second)
{
    const struct arrival *a = first, *b = second;
    int order = block_address_compare(&a->swath.first, &b->swath.first);

    return order ? order : (a->rank > b->rank) - (a->rank < b->rank);
}

/* Putting them one by one would take time in the square of their number, if they came backwards. */
enum status inventory_apply(struct inventory *set, struct bytes swaths)
{
    struct cursor in = cursor_over(swaths);
    struct arrival *arrivals = NULL;
    struct inventory news = {0};
    size_t count = 0;

    for (; cursor_more(&in); count++) {
        arrivals = memory_grow(arrivals, count, sizeof *arrivals);
        arrivals[count] = (struct arrival){swath_read(&in), count};
        cursor_require(&in, set->count + count < INVENTORY_SWATHS_MAX, "it has too many bitmaps");
    }
    if (count)
        qsort(arrivals, count, sizeof *arrivals, by_address_then_rank);
    for (size_t i = 0; !in.fault && i < count; i++)
        inventory_put(&news, &arrivals[i].swath);
    free(arrivals);
    inventory_merge(set, &news);
    inventory_free(&news);
    return cursor_finish(&in);
}
