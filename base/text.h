/* Text that people typed, and text that is safe to show them. */
#pragma once

#include "base/bytes.h"

/* A list of strings that it owns. Zeroed means empty. */
struct strings {
    char **items;
    size_t count;
};

void strings_add(struct strings *list, const char *text);
void strings_add_all(struct strings *list, const struct strings *more);
bool strings_contain(const struct strings *list, const char *text);
void strings_sort(struct strings *list);
void strings_free(struct strings *list);
/* Appends the items, with `separator` between them. */
void strings_join(const struct strings *list, const char *separator, struct buffer *out);
/* Adds the words of `text`, which any of `separators` divide. */
void strings_split(struct strings *list, const char *text, const char *separators);

/* Undoes what editors and mail do: byte-order marks, UTF-16, UTF-32, CRLF and CR. Other bytes pass
 * unchanged, since they may be file names. Replaces the contents of `text`. */
MUST_CHECK enum status text_decode(struct buffer *text);
/* Reads and decodes a file, or standard input for "-". ST_MISSING if there is no such file. */
MUST_CHECK enum status text_load(int dir, const char *name, size_t max, struct buffer *out);

/* Cuts white space off both ends, in place, no-break spaces included. */
char *text_trim(char *text);
/* The length of the UTF-8 character at `at`, or 0 if there is none. */
size_t text_character_at(struct bytes text, size_t at, uint32_t *point);
bool text_is_utf8(struct bytes text);
/* True for UTF-8 without control or direction characters. */
bool text_is_printable(const char *text);

/* Appends `text` with every byte that is not printable written as \n, \t or \xNN. */
void text_escape(struct bytes text, struct buffer *out);
/* The same, with backslashes doubled, so that different names always look different. */
void text_escape_name(struct bytes name, struct buffer *out);
/* Appends `text` with U+FFFD for each byte that is not UTF-8. */
void text_repair(struct bytes text, struct buffer *out);

/* The fewest insertions, deletions and changes of a letter that turn `a` into `b`, in any case. */
size_t text_distance(const char *a, const char *b);

/* "" for one, "s" otherwise. */
const char *text_plural(uint64_t count);
