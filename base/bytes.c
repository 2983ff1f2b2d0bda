/* Borrowed bytes, buffers and shared bytes. */
#include "base/bytes.h"

#include "base/memory.h"

#include <assert.h>
#include <sodium.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

struct bytes bytes_of_text(const char *text)
{
    return bytes_at(text, strlen(text));
}

struct bytes bytes_slice(struct bytes whole, size_t offset, size_t size)
{
    assert(offset <= whole.size && size <= whole.size - offset);
    return bytes_at(offset ? whole.data + offset : whole.data, size);
}

int bytes_compare(struct bytes a, struct bytes b)
{
    size_t common = MIN(a.size, b.size);
    int order = common ? memcmp(a.data, b.data, common) : 0;

    return order ? order : (a.size > b.size) - (a.size < b.size);
}

bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && bytes_compare(a, b) == 0;
}

bool bytes_are_zero(struct bytes bytes)
{
    return !bytes.size || (!bytes.data[0] && !memcmp(bytes.data, bytes.data + 1, bytes.size - 1));
}

char *bytes_to_hex(struct bytes bytes, char *text)
{
    return sodium_bin2hex(text, 2 * bytes.size + 1, bytes.data, bytes.size);
}

bool bytes_from_hex(const char *text, void *out, size_t size)
{
    return strnlen(text, 2 * size) == 2 * size &&
           sodium_hex2bin(out, size, text, 2 * size, NULL, NULL, NULL) == 0;
}

void store_be(uint8_t *out, uint64_t value, size_t width)
{
    for (size_t i = width; i > 0; i--, value >>= 8)
        out[i - 1] = (uint8_t)value;
}

uint64_t load_be(const uint8_t *in, size_t width)
{
    uint64_t value = 0;

    for (size_t i = 0; i < width; i++)
        value = value << 8 | in[i];
    return value;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_wipe(struct buffer *buffer)
{
    if (buffer->data)
        sodium_memzero(buffer->data, buffer->capacity);
    buffer_free(buffer);
}

uint8_t *buffer_reserve(struct buffer *buffer, size_t size)
{
    if (!buffer->data || size > buffer->capacity - buffer->size) {
        size_t grown = buffer->size + buffer->size / 2 + 64;

        buffer->capacity = MAX(buffer->size + size, grown);
        buffer->data = memory_resize(buffer->data, buffer->capacity);
    }
    return buffer->data + buffer->size;
}

uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    uint8_t *room = buffer_reserve(buffer, size);

    buffer->size += size;
    return room;
}

void buffer_set(struct buffer *buffer, struct bytes bytes)
{
    buffer->size = 0;
    buffer_add_bytes(buffer, bytes);
}

char *buffer_text(struct buffer *buffer)
{
    *buffer_reserve(buffer, 1) = '\0';
    return (char *)buffer->data;
}

void buffer_add(struct buffer *buffer, const void *data, size_t size)
{
    if (size)
        memcpy(buffer_extend(buffer, size), data, size);
}

void buffer_add_bytes(struct buffer *buffer, struct bytes bytes)
{
    buffer_add(buffer, bytes.data, bytes.size);
}

void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, text, strlen(text));
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = memory_vprintf(format, arguments);
    va_end(arguments);
    buffer_add_text(buffer, text);
    free(text);
}

void buffer_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

void buffer_u32(struct buffer *buffer, uint32_t value)
{
    store_be(buffer_extend(buffer, 4), value, 4);
}

void buffer_u64(struct buffer *buffer, uint64_t value)
{
    store_be(buffer_extend(buffer, 8), value, 8);
}

void buffer_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t *out = buffer_reserve(buffer, 10);

    for (; value >= 0x80; value >>= 7)
        *out++ = (uint8_t)(value | 0x80);
    *out++ = (uint8_t)value;
    buffer->size = (size_t)(out - buffer->data);
}

void buffer_signed(struct buffer *buffer, int64_t value)
{
    uint64_t doubled = (uint64_t)value << 1;

    buffer_varint(buffer, value < 0 ? ~doubled : doubled);
}

void buffer_sized(struct buffer *buffer, struct bytes bytes)
{
    buffer_varint(buffer, bytes.size);
    buffer_add_bytes(buffer, bytes);
}

void buffer_string(struct buffer *buffer, const char *text)
{
    buffer_sized(buffer, bytes_of_text(text));
}

static void end_shared(struct shared *shared)
{
    free(shared);
}

struct shared *shared_new(size_t size)
{
    struct shared *shared = memory_resize(NULL, sizeof *shared + size);

    *shared = (struct shared){1, size, (uint8_t *)(shared + 1), end_shared};
    return shared;
}

struct shared *shared_hold(struct shared *shared)
{
    atomic_fetch_add(&shared->holders, 1);
    return shared;
}

void shared_release(struct shared *shared)
{
    if (shared && atomic_fetch_sub(&shared->holders, 1) == 1)
        shared->end(shared);
}

struct bytes shared_bytes(const struct shared *shared)
{
    return shared ? bytes_at(shared->data, shared->size) : bytes_at(NULL, 0);
}

struct shared *shared_copy(struct bytes bytes)
{
    struct shared *shared = shared_new(bytes.size);

    if (bytes.size)
        memcpy(shared->data, bytes.data, bytes.size);
    return shared;
}
