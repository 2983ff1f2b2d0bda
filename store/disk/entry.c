/* Encoding and decoding of catalog entries. */
#include "store/disk/entry.h"

#include "base/memory.h"

enum {
    BODY_PLAIN = 1,
    BODY_WITH_EXTENT = 2,
    BODY_BYTES_MAX = ENTRY_VALUE_MAX + 64,
};

void entry_write_body(struct buffer *out, const struct entry *entry)
{
    if (entry->removed)
        return;
    buffer_u8(out, entry->extent.size ? BODY_WITH_EXTENT : BODY_PLAIN);
    if (entry->extent.size)
        extent_write(out, &entry->extent);
    buffer_add_bytes(out, entry->value);
}

enum status entry_decode_body(struct bytes body, struct entry *out)
{
    struct cursor in = cursor_over(body);
    uint64_t form = body.size ? cursor_varint(&in, BODY_WITH_EXTENT) : 0;

    out->removed = form == 0;
    out->extent = form == BODY_WITH_EXTENT ? extent_read(&in) : (struct extent){0};
    out->value = cursor_take(&in, form ? in.rest.size : 0);
    return cursor_finish(&in);
}

void entry_write(struct buffer *out, const struct entry *entry)
{
    buffer_u8(out, entry->kind);
    buffer_sized(out, entry->key);
    buffer_varint(out, (uint64_t)entry->sequence);
    buffer_u32(out, 0);

    size_t start = out->size;

    entry_write_body(out, entry);
    store_be(out->data + start - 4, out->size - start, 4);
}

void entry_read(struct cursor *in, struct entry *out)
{
    out->kind = cursor_u8(in);
    out->key = cursor_sized(in, ENTRY_KEY_MAX);
    out->sequence = (int64_t)cursor_varint(in, UINT32_MAX);

    uint32_t size = cursor_u32(in);

    cursor_require(in, size <= BODY_BYTES_MAX, "an entry is too large");
    cursor_require(in, entry_decode_body(cursor_take(in, size), out) == ST_OK,
                   "an entry is malformed");
}

struct entry entry_for_stripe(const struct stripe *stripe, const struct tenant *tenant,
                              struct buffer *room)
{
    room->size = 0;
    stripe_id_write(room, &stripe->id);
    stripe_write(room, stripe);
    if (tenant)
        buffer_add(room, tenant, TENANT_BYTES);

    struct bytes all = buffer_bytes(room);

    return (struct entry){
        .kind = tenant ? KIND_TENANT_STRIPE : KIND_STRIPE,
        .key = bytes_slice(all, 0, STRIPE_ID_BYTES),
        .value = bytes_slice(all, STRIPE_ID_BYTES, all.size - STRIPE_ID_BYTES),
    };
}

enum status entry_to_stripe(const struct entry *entry, struct stripe *out)
{
    struct cursor key = cursor_over(entry->key), value = cursor_over(entry->value);

    out->id = stripe_id_read(&key);
    stripe_read(&value, out);
    cursor_take(&value, entry->kind == KIND_TENANT_STRIPE ? TENANT_BYTES : 0);
    if (cursor_finish(&key) != ST_OK || cursor_finish(&value) != ST_OK)
        return fail_within(ST_CACHE, "the catalog's record of a stripe is damaged");
    return ST_OK;
}
