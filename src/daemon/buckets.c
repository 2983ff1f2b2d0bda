/* Moving a bucket, and changing its credentials. */
#include "src/daemon/buckets.h"

#include "base/memory.h"
#include "store/partner/bucket.h"

#include <string.h>

static enum status adopt(const struct home *home, struct member *member, const char *url,
                         const struct credentials *credentials)
{
    struct card found = {0};
    enum status st = bucket_partner_find(home->env, &home->uplink, url, credentials,
                                         &home->identity.public_key, &found);

    if (st == ST_MISSING || (st == ST_OK && !public_key_equal(&found.key, &member->card.key)))
        st = fail(ST_USAGE, "%s is not the bucket of '%s'", url, member->card.name);
    if (st == ST_OK) {
        memory_replace(&member->card.routes.items[0], found.routes.items[0]);
        member->credentials = *credentials;
    }
    card_free(&found);
    return st;
}

enum status buckets_change(const struct home *home, struct member *member,
                           const struct strings *addresses, const struct credentials *credentials)
{
    struct credentials wanted = credentials ? *credentials : member->credentials;

    if (addresses->count > 1)
        return fail(ST_USAGE, "a bucket has one URL");
    if (!addresses->count && !credentials)
        return ST_OK;
    if (!*wanted.region)
        memcpy(wanted.region, member->credentials.region, sizeof wanted.region);
    return adopt(home, member, (addresses->count ? addresses : &member->card.routes)->items[0],
                 &wanted);
}

void buckets_lend(struct roster *leads, const struct credentials *credentials)
{
    for (size_t i = 0; i < leads->count; i++)
        if (leads->members[i].card.kind == PARTNER_BUCKET)
            leads->members[i].credentials = *credentials;
}

void buckets_renew(const struct home *home, struct roster *roster,
                   const struct credentials *credentials)
{
    for (size_t i = 0; *credentials->key_id && i < roster->count; i++) {
        struct member *member = &roster->members[i];

        if (member->card.kind == PARTNER_BUCKET && member->standing <= STANDING_LEAVING &&
            !credentials_equal(&member->credentials, credentials) &&
            adopt(home, member, member->card.routes.items[0], credentials) == ST_OK)
            member_revise(member, home->env);
    }
}
