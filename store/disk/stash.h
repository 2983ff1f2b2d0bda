/* Copies, in the home's cache, of small pieces of a tenant's stripes, each under its extent. They
 * only save fetching, so no failure here is an error. Processes and threads may share a stash. */
#pragma once

#include "store/disk/home.h"
#include "store/disk/stripe.h"

void stash_put(const struct home *home, const struct tenant *tenant, const struct extent *extent,
               struct bytes bytes);
/* Replaces the contents of `out`. False if there is no intact copy. */
bool stash_get(const struct home *home, const struct tenant *tenant, const struct extent *extent,
               struct buffer *out);

typedef bool stash_filter(void *context, const struct extent *extent);

/* Keeps only what `keep` says. NULL keeps nothing. */
void stash_thin(const struct home *home, const struct tenant *tenant, stash_filter *keep,
                void *context);
