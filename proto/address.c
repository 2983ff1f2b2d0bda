/* Encoding and comparing the names of stripes, blocks and roots. */
#include "proto/address.h"

#include "base/crypto.h"

#include <string.h>

struct version version_draw(const struct env *env, uint32_t counter)
{
    struct version version;

    store_be(version.bytes, counter, 4);
    env_random(env, version.bytes + 4, VERSION_BYTES - 4);
    return version;
}

uint32_t version_counter(const struct version *version)
{
    return (uint32_t)load_be(version->bytes, 4);
}

bool version_equal(const struct version *a, const struct version *b)
{
    return memcmp(a->bytes, b->bytes, VERSION_BYTES) == 0;
}

int version_compare(const struct version *a, const struct version *b)
{
    return memcmp(a->bytes, b->bytes, VERSION_BYTES);
}

bool stripe_id_equal(const struct stripe_id *a, const struct stripe_id *b)
{
    return a->number == b->number && version_equal(&a->version, &b->version);
}

int stripe_id_compare(const struct stripe_id *a, const struct stripe_id *b)
{
    int order = version_compare(&a->version, &b->version);

    return order ? order : (a->number > b->number) - (a->number < b->number);
}

void stripe_id_pack(const struct stripe_id *id, uint8_t out[STRIPE_ID_BYTES])
{
    memcpy(out, id->version.bytes, VERSION_BYTES);
    store_be(out + VERSION_BYTES, id->number, 4);
}

void stripe_id_write(struct buffer *out, const struct stripe_id *id)
{
    stripe_id_pack(id, buffer_extend(out, STRIPE_ID_BYTES));
}

struct stripe_id stripe_id_read(struct cursor *in)
{
    struct stripe_id id;

    cursor_copy(in, id.version.bytes, VERSION_BYTES);
    id.number = cursor_u32(in);
    return id;
}

bool block_address_equal(const struct block_address *a, const struct block_address *b)
{
    return a->position == b->position && stripe_id_equal(&a->stripe, &b->stripe);
}

int block_address_compare(const struct block_address *a, const struct block_address *b)
{
    int order = stripe_id_compare(&a->stripe, &b->stripe);

    return order ? order : a->position - b->position;
}

void block_address_pack(const struct block_address *address, uint8_t out[BLOCK_ADDRESS_BYTES])
{
    stripe_id_pack(&address->stripe, out);
    out[STRIPE_ID_BYTES] = address->position;
}

void block_address_write(struct buffer *out, const struct block_address *address)
{
    block_address_pack(address, buffer_extend(out, BLOCK_ADDRESS_BYTES));
}

struct block_address block_address_read(struct cursor *in)
{
    struct block_address address = {.stripe = stripe_id_read(in)};

    address.position = cursor_u8(in);
    cursor_require(in, address.position < POSITIONS_MAX, "a position is beyond its limit");
    return address;
}

uint64_t block_checksum(const struct block_address *address, struct bytes block)
{
    uint8_t packed[BLOCK_ADDRESS_BYTES];

    block_address_pack(address, packed);
    return checksum_of(block, checksum_of(bytes_at(packed, sizeof packed), 0));
}

struct root_id root_id_of(struct bytes root)
{
    struct root_id id;

    crypto_fingerprint(root, id.bytes, sizeof id.bytes);
    return id;
}

bool root_id_equal(const struct root_id *a, const struct root_id *b)
{
    return memcmp(a->bytes, b->bytes, ROOT_ID_BYTES) == 0;
}
