/* Our partners and what was agreed with each. It is a plain file in the home, and part of every
 * root. Two copies merge member by member, the higher revision winning. */
#pragma once

#include "proto/pairing.h"
#include "store/partner/credentials.h"

enum {
    ROSTER_MEMBERS_MAX = 1000
};

/* In our own backup. Whether we keep blocks for it is a matter of what we give. */
enum standing {
    STANDING_ACTIVE,
    STANDING_LEAVING, /* Being replaced. Its blocks can still be read. */
    STANDING_LOST,    /* Being replaced. Its blocks are gone. */
    STANDING_GONE,    /* Replaced. Kept so that an old root does not bring it back. */
};

struct member {
    struct card card;
    struct terms we_give;
    struct terms it_gives; /* As last agreed; a peer's survey has the last word. */
    enum standing standing;
    uint64_t revision;
    struct credentials credentials; /* A bucket's. */
};

/* Zeroed means empty. Members are in the order of their keys. */
struct roster {
    struct member *members;
    size_t count;
};

void roster_free(struct roster *roster);
const char *standing_name(enum standing standing);
/* We use it, or it may use us. Others are not listed, named or admitted. */
bool member_is_present(const struct member *member);

/* Pointers into a roster last until it gains a member. */
struct member *roster_find(const struct roster *roster, const struct public_key *key);
/* ST_USAGE, with the names that there are, if no present member has this one. */
MUST_CHECK enum status roster_named(const struct roster *roster, const char *name,
                                    struct member **out);

/* Adds the card's bearer, or takes it back, as an active member. One that is present keeps its
 * name; a new one gets a number after its name if that is taken. */
MUST_CHECK enum status roster_admit(struct roster *roster, const struct env *env,
                                    const struct card *card, struct member **out);
/* Call this after changing a member, so that the change wins in a merge. */
void member_revise(struct member *member, const struct env *env);
/* Copies the member in, in place of any with its key. */
void roster_put(struct roster *roster, const struct member *member);
/* Returns true if `into` changed. */
bool roster_merge(struct roster *into, const struct roster *from);

void roster_write(struct buffer *out, const struct roster *roster);
void roster_read(struct cursor *in, struct roster *out);

void roster_format(const struct roster *roster, struct buffer *text);
/* `name` is the file's, for messages. */
MUST_CHECK enum status roster_parse(const char *text, const char *name, struct roster *out);
