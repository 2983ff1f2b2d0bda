/* What is known of the roots, shared by the code that catches up and the code that publishes. */
#pragma once

#include "store/disk/roots.h"

struct known_root {
    struct root_id id;
    struct root root;
    struct buffer sealed;
    size_t newest;  /* At how many partners it is. */
    bool abandoned; /* Its catalog is beyond repair, and it may be superseded all the same. */
};

struct roots {
    struct circle *circle;
    struct catalog *catalog;
    struct known_root **known;
    size_t count;
    struct known_root *current; /* The one that goes with our catalog. */
    int64_t since_us;           /* When the last catch-up began. */
    struct failure blindness;   /* Why it left a newest root unread. */
    /* The same for the highest root that absent partners may help to read, and its sequence. */
    struct failure out_of_reach;
    uint64_t out_of_reach_sequence;
    bool distrustful, abandons;
};

/* NULL unless it has been learned. */
struct known_root *roots_find(const struct roots *roots, const struct root_id *id);
/* Unseals a root and keeps it for as long as `roots` lasts. Fails as root_unseal() does. */
MUST_CHECK enum status roots_learn(struct roots *roots, struct bytes sealed,
                                   struct known_root **out);
/* Notes that the partner lists this root as its newest, and cannot hand it over intact. */
void roots_blame(const struct circle *circle, struct seat *seat, const struct root_id *id);
/* Sets `current`, to NULL if no root goes with the catalog. */
MUST_CHECK enum status roots_find_current(struct roots *roots);
/* Takes out of the roots that the current one is to supersede there any that are still needed. */
void roots_spare_fallbacks(const struct roots *roots, const struct seat *seat,
                           struct root_set *superseded);
