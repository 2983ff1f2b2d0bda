/* Borrowed bytes, a growing buffer to encode into, and bytes that threads share.
 * Fixed-width integers are big-endian in every format. */
#pragma once

#include "base/status.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bytes {
    const uint8_t *data;
    size_t size;
};

static inline struct bytes bytes_at(const void *data, size_t size)
{
    return (struct bytes){data, size};
}

struct bytes bytes_of_text(const char *text);
struct bytes bytes_slice(struct bytes whole, size_t offset, size_t size);
/* Orders as memcmp does, with a prefix first. */
int bytes_compare(struct bytes a, struct bytes b);
bool bytes_equal(struct bytes a, struct bytes b);
bool bytes_are_zero(struct bytes bytes);

/* Writes 2 * size lower-case digits and a terminator, and returns `text`. */
char *bytes_to_hex(struct bytes bytes, char *text);
/* True if `text` starts with 2 * size hex digits. */
bool bytes_from_hex(const char *text, void *out, size_t size);

void store_be(uint8_t *out, uint64_t value, size_t width);
uint64_t load_be(const uint8_t *in, size_t width);

/* Zeroed means empty. Lower `size` to truncate. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
    return bytes_at(buffer->data, buffer->size);
}

void buffer_free(struct buffer *buffer);
/* Frees a buffer that has held a secret. */
void buffer_wipe(struct buffer *buffer);
/* Returns room for `size` more bytes, without counting them. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t size);
/* Counts `size` more bytes and returns them, unset. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size);
/* Replaces the contents. */
void buffer_set(struct buffer *buffer, struct bytes bytes);
/* The contents as a string, valid until the next change. */
char *buffer_text(struct buffer *buffer);

void buffer_add(struct buffer *buffer, const void *data, size_t size);
void buffer_add_bytes(struct buffer *buffer, struct bytes bytes);
void buffer_add_text(struct buffer *buffer, const char *text);
PRINTF_LIKE(2) void buffer_printf(struct buffer *buffer, const char *format, ...);

/* Each of these has a namesake in cursor.h that reads it back. */
void buffer_u8(struct buffer *buffer, uint8_t value);
void buffer_u32(struct buffer *buffer, uint32_t value);
void buffer_u64(struct buffer *buffer, uint64_t value);
void buffer_varint(struct buffer *buffer, uint64_t value);
void buffer_signed(struct buffer *buffer, int64_t value);
void buffer_sized(struct buffer *buffer, struct bytes bytes);
void buffer_string(struct buffer *buffer, const char *text);

/* Counted references to bytes that no longer change once a second holder has them. */
struct shared {
    _Atomic unsigned holders;
    size_t size;
    uint8_t *data;
    void (*end)(struct shared *shared); /* Frees the bytes and this, on any thread. */
};

struct shared *shared_new(size_t size);
struct shared *shared_hold(struct shared *shared);
void shared_release(struct shared *shared);
/* NULL gives no bytes. */
struct bytes shared_bytes(const struct shared *shared);
struct shared *shared_copy(struct bytes bytes);
