/* Rows lie end to end in a heap, and an open-addressed table has their places. */
#include "store/disk/rows.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    SLOTS_MIN = 64,
    ROWS_AHEAD = 8,
};

/* In the heap, unaligned. The key and the body follow. */
struct heading {
    int64_t sequence;
    uint32_t body_size;
    uint16_t key_size;
    bool is_replaced;
};

struct row_slot {
    uint32_t hash;
    uint32_t key_at; /* In the heap. 0 if the slot is free. */
};

struct row_mark {
    uint64_t prefix; /* The start of the key, which nearly always decides the order. */
    const uint8_t *key;
};

void rows_free(struct rows *rows)
{
    buffer_free(&rows->heap);
    free(rows->slots);
    *rows = (struct rows){0};
}

static struct heading heading_at(const uint8_t *key)
{
    struct heading heading;

    memcpy(&heading, key - sizeof heading, sizeof heading);
    return heading;
}

static struct row row_at(const uint8_t *key)
{
    struct heading heading = heading_at(key);

    return (struct row){bytes_at(key, heading.key_size),
                        bytes_at(key + heading.key_size, heading.body_size), heading.sequence};
}

/* The slot that has the key, or the free one where it would go. */
static struct row_slot *slot_of(const struct rows *rows, uint32_t hash, struct bytes key)
{
    for (size_t i = hash;; i++) {
        struct row_slot *slot = &rows->slots[i & (rows->slot_count - 1)];

        if (!slot->key_at ||
            (slot->hash == hash && bytes_equal(row_at(rows->heap.data + slot->key_at).key, key)))
            return slot;
    }
}

static void grow(struct rows *rows)
{
    struct row_slot *old = rows->slots;
    size_t old_count = rows->slot_count;

    rows->slot_count = MAX(2 * old_count, SLOTS_MIN);
    rows->slots = memory_zeroed(rows->slot_count, sizeof *rows->slots);
    for (size_t i = 0; i < old_count; i++)
        if (old[i].key_at)
            *slot_of(rows, old[i].hash, bytes_at(NULL, 0)) = old[i];
    free(old);
}

void rows_put(struct rows *rows, const struct row *row)
{
    struct heading heading = {row->sequence, (uint32_t)row->body.size, (uint16_t)row->key.size,
                              false};
    uint32_t hash = (uint32_t)checksum_of(row->key, 0);

    if (rows->count >= rows->slot_count / 4 * 3)
        grow(rows);

    struct row_slot *slot = slot_of(rows, hash, row->key);

    if (slot->key_at)
        rows->heap.data[slot->key_at - sizeof heading + offsetof(struct heading, is_replaced)] =
            true;
    else
        rows->count++;
    buffer_add(&rows->heap, &heading, sizeof heading);
    *slot = (struct row_slot){hash, (uint32_t)rows->heap.size};
    buffer_add_bytes(&rows->heap, row->key);
    buffer_add_bytes(&rows->heap, row->body);
}

bool rows_get(const struct rows *rows, struct bytes key, struct row *out)
{
    uint32_t key_at = rows->count ? slot_of(rows, (uint32_t)checksum_of(key, 0), key)->key_at : 0;

    if (key_at)
        *out = row_at(rows->heap.data + key_at);
    return key_at != 0;
}

static struct row_mark mark_of(struct bytes key)
{
    uint8_t start[sizeof(uint64_t)] = {0};

    memcpy(start, key.data, MIN(key.size, sizeof start));
    return (struct row_mark){load_be(start, sizeof start), key.data};
}

static int compare_marks(const void *left, const void *right)
{
    const struct row_mark *a = left, *b = right;

    if (a->prefix != b->prefix)
        return a->prefix < b->prefix ? -1 : 1;
    return bytes_compare(row_at(a->key).key, row_at(b->key).key);
}

struct row_walk rows_walk(const struct rows *rows, const struct bytes *first,
                          const struct bytes *last)
{
    struct row_walk walk = {.marks = memory_resize(NULL, rows->count * sizeof *walk.marks)};

    for (size_t at = sizeof(struct heading); at < rows->heap.size;) {
        struct heading heading = heading_at(rows->heap.data + at);
        struct bytes key = bytes_at(rows->heap.data + at, heading.key_size);

        if (!heading.is_replaced &&
            (!first || (bytes_compare(*first, key) <= 0 && bytes_compare(key, *last) <= 0)))
            walk.marks[walk.count++] = mark_of(key);
        at += heading.key_size + heading.body_size + sizeof heading;
    }
    qsort(walk.marks, walk.count, sizeof *walk.marks, compare_marks);
    return walk;
}

bool row_walk_next(struct row_walk *walk, struct row *out)
{
    if (walk->next == walk->count)
        return false;
    if (walk->next + ROWS_AHEAD < walk->count) /* In this order, rows lie all over the heap. */
        __builtin_prefetch(walk->marks[walk->next + ROWS_AHEAD].key);
    *out = row_at(walk->marks[walk->next++].key);
    return true;
}

void row_walk_free(struct row_walk *walk)
{
    free(walk->marks);
    *walk = (struct row_walk){0};
}
