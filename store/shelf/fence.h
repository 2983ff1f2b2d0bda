/* Fences: for each of an owner's tenants, the newest version that has claimed it. A writer with an
 * older one has been replaced, and its blocks are refused. Each is an empty file whose name says
 * all, so processes that share a folder need no lock, and a bucket can keep the same. */
#pragma once

#include "proto/address.h"

#define FENCES_FOLDER "fences"

enum {
    FENCES_MAX = 1024,
    /* How much of a path all the fences of one tenant share. */
    FENCE_PREFIX_BYTES = sizeof FENCES_FOLDER + 2 * TENANT_BYTES,
};

struct fence_path {
    char text[FENCE_PREFIX_BYTES + 2 * VERSION_BYTES + 2];
};

struct fence_path fence_path(const struct tenant *tenant, const struct version *version);
/* False unless `name`, the last part of a path, is that of one of the tenant's fences. */
bool fence_parse(const char *name, const struct tenant *tenant, struct version *out);
/* ST_STALE if `newest` is newer than `version`. */
MUST_CHECK enum status fence_admits(const struct version *newest, const struct version *version);

/* `dir` is the owner's folder. Durably raises the fence to `version`, unless it is higher. Either
 * way, yields where it stands. */
MUST_CHECK enum status fence_raise(const struct env *env, int dir, const struct tenant *tenant,
                                   const struct version *version, struct version *newest);
MUST_CHECK enum status fence_check(int dir, const struct tenant *tenant,
                                   const struct version *version);
