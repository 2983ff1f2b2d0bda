/* Signing and verifying whereabouts. */
#include "proto/whereabouts.h"

#include "base/memory.h"
#include "proto/route.h"

/* The signed bytes start with it, so that no other statement of ours can pass for one of these. */
#define WHEREABOUTS_MAGIC "kith whereabouts"

enum {
    WHEREABOUTS_VERSION = 1
};

void whereabouts_encode(const struct identity *self, uint64_t serial, const struct strings *routes,
                        struct buffer *out)
{
    uint8_t signature[SIGNATURE_BYTES];

    out->size = 0;
    buffer_string(out, WHEREABOUTS_MAGIC);
    buffer_u8(out, WHEREABOUTS_VERSION);
    buffer_add(out, self->public_key.bytes, KEY_BYTES);
    buffer_varint(out, serial);
    buffer_varint(out, routes->count);
    for (size_t i = 0; i < routes->count; i++)
        buffer_string(out, routes->items[i]);
    crypto_signature(self, buffer_bytes(out), signature);
    buffer_add(out, signature, sizeof signature);
}

enum status whereabouts_decode(struct bytes statement, struct whereabouts *out)
{
    struct cursor in = cursor_over(statement);
    uint8_t signature[SIGNATURE_BYTES];

    cursor_require(&in, bytes_equal(cursor_sized(&in, 32), bytes_of_text(WHEREABOUTS_MAGIC)),
                   "it is something else");
    cursor_version(&in, WHEREABOUTS_VERSION);
    cursor_copy(&in, out->key.bytes, KEY_BYTES);
    out->serial = cursor_varint(&in, INT64_MAX);
    for (uint64_t count = cursor_varint(&in, ROUTES_MAX); count; count--) {
        char route[PEER_ROUTE_BYTES_MAX + 1];

        cursor_string(&in, route, sizeof route);
        cursor_require(&in, route_check(route) == ST_OK, "a route is not an address");
        strings_add(&out->routes, route);
    }

    struct bytes signed_part = bytes_slice(statement, 0, statement.size - in.rest.size);

    cursor_copy(&in, signature, sizeof signature);
    cursor_require(&in, crypto_signature_holds(&out->key, signed_part, signature),
                   "its signature is wrong");
    return cursor_finish(&in);
}
