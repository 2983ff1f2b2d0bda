/* Adding, changing and removing partners. */
#pragma once

#include "store/disk/home.h"

/* Tells the partners that answer of a change in the home, so that a recovery finds it. A failure is
 * only a warning: the next backup or cleaner pass does the same. */
void partners_announce(struct home *home);
/* Warns if the settings give no shape with these partners, or one without parity. */
void partners_review_shape(const struct env *env, const char *home_path);

/* `space_bytes` is SIZE_BYTES_MAX for all that its disk has. */
MUST_CHECK enum status partner_add_folder(struct home *home, const char *name, const char *dir,
                                          uint64_t space_bytes);

/* The same for the bucket at `url`. */
MUST_CHECK enum status partner_add_bucket(struct home *home, const char *name, const char *url,
                                          const struct credentials *credentials,
                                          uint64_t space_bytes);

struct partner_change {
    bool has_space, has_hold;
    struct terms terms;       /* What we give a peer, or may use of a folder or bucket. */
    struct strings addresses; /* For a folder or bucket, where it is now. Empty for no change. */
    const char *name;         /* May be NULL. */
    bool keep;                /* Takes back a removal that is not finished. */
    const struct credentials *credentials; /* A bucket's new ones. May be NULL. */
};

MUST_CHECK enum status partner_set(struct home *home, const char *name,
                                   const struct partner_change *change);
/* Schedules its replacement. What we keep for it stays, and comes to `hosted_bytes`. */
MUST_CHECK enum status partner_remove(struct home *home, const char *name, bool lost,
                                      uint64_t *hosted_bytes);
/* As host, frees what is on hold for it, or with `all` deletes everything of it and gives it no
 * more. */
MUST_CHECK enum status partner_release(struct home *home, const char *name, bool all,
                                       uint64_t *freed_bytes);
