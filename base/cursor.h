/* The one way to read bytes that come from outside.
 *
 * After the first fault every read yields zeros, so a decoder runs straight through, like its
 * specification, and asks once at the end. Slices borrow from the input. */
#pragma once

#include "base/bytes.h"

struct cursor {
    struct bytes rest;
    const char *fault; /* NULL so far, or what went wrong first. */
};

struct cursor cursor_over(struct bytes input);
/* True while there is input left and no fault. */
bool cursor_more(const struct cursor *in);
/* Records `fault` unless the condition holds. */
void cursor_require(struct cursor *in, bool holds, const char *fault);
/* ST_MALFORMED on the first fault, or if bytes are left over. */
MUST_CHECK enum status cursor_finish(struct cursor *in);

struct bytes cursor_take(struct cursor *in, size_t size);
void cursor_copy(struct cursor *in, void *out, size_t size);
uint8_t cursor_u8(struct cursor *in);
uint32_t cursor_u32(struct cursor *in);
uint64_t cursor_u64(struct cursor *in);
/* Seven bits a byte, low bits first. */
uint64_t cursor_varint(struct cursor *in, uint64_t max);
/* A varint that holds 2n for n >= 0 and -2n-1 otherwise. */
int64_t cursor_signed(struct cursor *in);
/* A varint length and that many bytes. */
struct bytes cursor_sized(struct cursor *in, size_t max);
/* Sized bytes without NUL, into `out`, which has room for `room` with the terminator. */
void cursor_string(struct cursor *in, char *out, size_t room);
/* A format's version byte. Any other than `known` is a fault. */
void cursor_version(struct cursor *in, uint8_t known);
