/* Bytes as a line that survives mail, print and retyping: "kith-KIND-" and groups of five letters
 * and digits, ending in a checksum. Case, spaces, line breaks and punctuation carry no meaning. */
#pragma once

#include "base/bytes.h"

enum {
    CODE_TEXT_MAX = 16384
};

/* `kind` is a lower-case word. */
void code_encode(const char *kind, struct bytes payload, struct buffer *out);
bool code_is_kind(const char *kind, const char *text);
/* Is `typed` the end of `code`, and at least its last `groups` groups? */
bool code_ends_with(const char *code, const char *typed, unsigned groups);
/* Words around the code are ignored.
 * ST_USAGE if `text` has no code of this kind, or is mistyped. One slip is located. */
MUST_CHECK enum status code_decode(const char *kind, const char *text, struct buffer *payload);
