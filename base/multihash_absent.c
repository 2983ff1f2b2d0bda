/* Stands in where there is no intel-ipsec-mb: no kind is to be had. */
#include "base/multihash.h"

struct multihash *multihash_new(enum multihash_kind kind)
{
    (void)kind;
    return NULL;
}

void multihash_free(struct multihash *multihash)
{
    (void)multihash;
}

void multihash_add(struct multihash *multihash, struct bytes input, struct digest *out)
{
    (void)multihash;
    *out = crypto_sha256(input);
}

void multihash_finish(struct multihash *multihash)
{
    (void)multihash;
}
