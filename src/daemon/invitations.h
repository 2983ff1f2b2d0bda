/* Both sides of pairing. The host keeps a file for each invitation, named by its temporary key; the
 * secret itself is only in the code. */
#pragma once

#include "proto/message.h"
#include "store/disk/home.h"

#define INVITATION_LIFETIME_MS (7 * DAY_MS)

MUST_CHECK enum status invitation_issue(const struct home *home, const struct terms *gives,
                                        int64_t lifetime_ms, struct buffer *code);
/* True also for a while after it was used or has expired, so that the guest can be told which. */
bool invitation_is_known(const struct home *home, const struct link_key *key);
/* Answers an OP_PAIR, recording the agreement durably first. */
MUST_CHECK enum status invitation_redeem(struct home *home, const struct link_key *key,
                                         struct call *call);
/* Forgets those that expired long ago. */
void invitations_tidy(const struct home *home);

struct acceptance {
    const char *code;
    const char *name;         /* For the partner, if not its own. May be NULL. */
    bool has_space, has_hold; /* Otherwise we give what it gives. */
    struct terms gives;
};

/* Calls the inviter and records the agreement. `out` points into the home's roster. */
MUST_CHECK enum status invitation_accept(struct home *home, const struct acceptance *acceptance,
                                         const struct member **out);
