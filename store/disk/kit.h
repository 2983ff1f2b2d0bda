/* The recovery kit: one page with the secret key and a contact for each partner.
 * Only the codes in square brackets are read back, so the words around them can suffer. */
#pragma once

#include "store/disk/home.h"

#define KIT_PARTNERS_FILE "kit-partners"

enum {
    KIT_BYTES_MAX = 1 << 20
};

/* Zeroed means empty. The members have no terms and revision 0, so that any root's outrank them. */
struct kit {
    struct secret_key master;
    struct roster roster;
};

void kit_free(struct kit *kit);
/* What kit_parse() would make of this home's kit. */
void kit_of_home(const struct home *home, struct kit *out);
/* Adds a partner, in place of any with its key. */
void kit_add(struct kit *kit, const struct card *card);
/* Wipe `text` after use. */
void kit_print(const struct home *home, struct buffer *text);
/* ST_USAGE says which line is mistyped. */
MUST_CHECK enum status kit_parse(const char *text, struct kit *out);
/* Notes that the user holds a kit that names these partners. */
MUST_CHECK enum status kit_remember(const struct home *home, const struct roster *named);
/* Notes that a kit has been made for the present partners, which the user has yet to show. */
MUST_CHECK enum status kit_note_draft(const struct home *home);
/* As kit_remember(), for a kit that the user shows, or whose key's last two groups they have typed.
 * ST_USAGE if it is not this home's. */
MUST_CHECK enum status kit_verify(const struct home *home, const char *text);

struct kit_standing {
    bool printed;
    size_t partners; /* Present ones that can be reached. */
    size_t named;    /* Of those, the ones that the last kit still leads to. */
};

struct kit_standing kit_standing(const struct home *home);
