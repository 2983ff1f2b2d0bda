/* The decoding cursor: every length check is here. */
#include "base/cursor.h"

#include <string.h>

struct cursor cursor_over(struct bytes input)
{
    return (struct cursor){.rest = input};
}

bool cursor_more(const struct cursor *in)
{
    return !in->fault && in->rest.size > 0;
}

void cursor_require(struct cursor *in, bool holds, const char *fault)
{
    if (!holds && !in->fault)
        in->fault = fault;
}

enum status cursor_finish(struct cursor *in)
{
    cursor_require(in, in->rest.size == 0, "it has bytes left over");
    return in->fault ? fail(ST_MALFORMED, "%s", in->fault) : ST_OK;
}

struct bytes cursor_take(struct cursor *in, size_t size)
{
    cursor_require(in, size <= in->rest.size, "it is cut short");
    if (in->fault || !size)
        return bytes_at("", 0);

    struct bytes taken = bytes_at(in->rest.data, size);

    in->rest = bytes_at(in->rest.data + size, in->rest.size - size);
    return taken;
}

void cursor_copy(struct cursor *in, void *out, size_t size)
{
    struct bytes taken = cursor_take(in, size);

    if (taken.size)
        memcpy(out, taken.data, size);
    else
        memset(out, 0, size);
}

static uint64_t fixed(struct cursor *in, size_t width)
{
    struct bytes taken = cursor_take(in, width);

    return load_be(taken.data, taken.size);
}

uint8_t cursor_u8(struct cursor *in)
{
    struct bytes taken = cursor_take(in, 1);

    return taken.size ? taken.data[0] : 0;
}

uint32_t cursor_u32(struct cursor *in)
{
    return (uint32_t)fixed(in, 4);
}

uint64_t cursor_u64(struct cursor *in)
{
    return fixed(in, 8);
}

uint64_t cursor_varint(struct cursor *in, uint64_t max)
{
    uint64_t value = 0;
    uint8_t byte = 0x80;

    for (unsigned shift = 0; byte & 0x80 && !in->fault; shift += 7) {
        byte = cursor_u8(in);
        cursor_require(in, shift < 63 || byte <= 1, "a number is too long");
        value |= (uint64_t)(byte & 0x7f) << shift;
    }
    cursor_require(in, value <= max, "a number is beyond its limit");
    return in->fault ? 0 : value;
}

int64_t cursor_signed(struct cursor *in)
{
    uint64_t folded = cursor_varint(in, UINT64_MAX);

    return (int64_t)(folded & 1 ? ~(folded >> 1) : folded >> 1);
}

struct bytes cursor_sized(struct cursor *in, size_t max)
{
    return cursor_take(in, (size_t)cursor_varint(in, max));
}

void cursor_string(struct cursor *in, char *out, size_t room)
{
    struct bytes text = cursor_sized(in, room - 1);

    cursor_require(in, !memchr(text.data, 0, text.size), "a text holds a NUL");
    memcpy(out, text.data, text.size);
    out[in->fault ? 0 : text.size] = '\0';
}

void cursor_version(struct cursor *in, uint8_t known)
{
    uint8_t found = cursor_u8(in);

    cursor_require(in, found == known, "its format is unknown; a newer Kith may read it");
}
