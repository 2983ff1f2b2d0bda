/* Making a home: a new one, or one that comes back from its kit. */
#pragma once

#include "store/disk/home.h"

/* NULL and empty members are left as they are: the defaults, or what the recovery finds. */
struct setup_options {
    const char *name, *listen, *shelf, *proxy, *offer;
    struct strings addresses;
};

MUST_CHECK enum status setup_init(const struct env *env, const char *path,
                                  const struct setup_options *options, struct home **out);

struct recovery {
    const char *kit_file;
    struct strings from; /* Contacts, folders where disks are now, and buckets' URLs. */
    int64_t as_of_ms;    /* Or 0. */
    const char *credentials_file, *region; /* As for credentials_load(). */
};

/* After a failure there is no home, and it can be tried again. */
MUST_CHECK enum status setup_recover(const struct env *env, const char *path,
                                     const struct setup_options *options,
                                     const struct recovery *recovery, struct home **out);
