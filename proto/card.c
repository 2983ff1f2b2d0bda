/* Cards, and the contact code that carries one. */
#include "proto/card.h"

#include "proto/code.h"
#include "proto/route.h"

#include <string.h>

enum {
    CONTACT_VERSION = 1
};

void card_free(struct card *card)
{
    strings_free(&card->routes);
}

void card_copy(struct card *to, const struct card *from)
{
    card_free(to);
    *to = *from;
    to->routes = (struct strings){0};
    strings_add_all(&to->routes, &from->routes);
}

const char *partner_kind_name(enum partner_kind kind)
{
    return kind == PARTNER_PEER ? "peer" : kind == PARTNER_FOLDER ? "folder" : "bucket";
}

bool public_key_equal(const struct public_key *a, const struct public_key *b)
{
    return memcmp(a->bytes, b->bytes, KEY_BYTES) == 0;
}

struct hex_key key_in_hex(const uint8_t key[KEY_BYTES])
{
    struct hex_key hex;

    bytes_to_hex(bytes_at(key, KEY_BYTES), hex.text);
    return hex;
}

enum status name_check(const char *name)
{
    size_t size = strlen(name);

    if (size == 0 || size > NAME_BYTES_MAX)
        return fail(ST_USAGE, "a name has 1 to %d bytes, and '%s' has %zu", NAME_BYTES_MAX, name,
                    size);
    if (!text_is_printable(name) || strpbrk(name, "[]") || *name == '-' || *name == ' ' ||
        name[size - 1] == ' ')
        return fail(ST_USAGE,
                    "'%s' cannot be a name: use printable text without square brackets, a leading "
                    "'-' or spaces at the ends",
                    name);
    return ST_OK;
}

void card_write(struct buffer *out, const struct card *card)
{
    buffer_u8(out, (uint8_t)card->kind);
    buffer_string(out, card->name);
    buffer_add(out, card->key.bytes, KEY_BYTES);
    buffer_varint(out, card->routes.count);
    for (size_t i = 0; i < card->routes.count; i++)
        buffer_string(out, card->routes.items[i]);
}

void card_read(struct cursor *in, struct card *out)
{
    struct link_key link_key;

    *out = (struct card){.kind = cursor_u8(in)};
    cursor_string(in, out->name, sizeof out->name);
    cursor_copy(in, out->key.bytes, KEY_BYTES);
    for (uint64_t count = cursor_varint(in, ROUTES_MAX); count; count--) {
        char route[ROUTE_BYTES_MAX + 1];

        cursor_string(in, route, sizeof route);
        strings_add(&out->routes, route);
    }
    cursor_require(in, name_check(out->name) == ST_OK, "a name is not allowed");
    if (out->kind == PARTNER_PEER)
        cursor_require(in, crypto_link_key(&out->key, &link_key), "a key is not valid");
    else if (out->kind == PARTNER_FOLDER)
        cursor_require(in, out->routes.count == 1, "a folder has no path");
    else if (out->kind == PARTNER_BUCKET)
        cursor_require(in, out->routes.count == 1, "a bucket has no URL");
    else
        cursor_require(in, false, "a partner's kind is unknown; a newer Kith may know it");
}

void contact_encode(const struct card *card, struct buffer *text)
{
    struct buffer payload = {0};

    buffer_u8(&payload, CONTACT_VERSION);
    card_write(&payload, card);
    code_encode("contact", buffer_bytes(&payload), text);
    buffer_free(&payload);
}

enum status contact_decode(const char *text, struct card *out)
{
    struct buffer payload = {0};
    enum status st = code_decode("contact", text, &payload);

    if (st == ST_OK) {
        struct cursor in = cursor_over(buffer_bytes(&payload));

        cursor_version(&in, CONTACT_VERSION);
        card_read(&in, out);
        if (cursor_finish(&in) != ST_OK)
            st = fail_within(ST_USAGE, "the contact cannot be read");
    }
    buffer_free(&payload);
    return st;
}
