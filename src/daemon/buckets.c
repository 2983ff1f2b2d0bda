/* Moving a bucket, and changing its credentials. */
#include "src/daemon/buckets.h"

#include "base/memory.h"
#include "store/partner/bucket.h"
#include "store/partner/s3_place.h"

#include <string.h>

static enum status adopt(const struct home *home, struct member *member, const char *url,
                         const struct credentials *credentials)
{
    struct card found = {0};
    enum status st = bucket_partner_find(home->env, &home->uplink, url, credentials,
                                         &home->identity.public_key, &found);

    if (st == ST_MISSING && strcmp(url, member->card.routes.items[0]) == 0)
        st = fail(ST_USAGE, BUCKET_EMPTIED);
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
    struct credentials wanted =
        credentials && *credentials->key_id ? *credentials : member->credentials;

    if (addresses->count > 1)
        return fail(ST_USAGE, "a bucket has one URL");
    if (!addresses->count && !credentials)
        return ST_OK;
    memcpy(wanted.region,
           (credentials && *credentials->region ? credentials : &member->credentials)->region,
           sizeof wanted.region);

    enum status st = adopt(
        home, member, (addresses->count ? addresses : &member->card.routes)->items[0], &wanted);

    /* Keys that can only read are still good for a restore. */
    if (st == ST_OK && bucket_partner_try(home->env, &home->uplink, member->card.routes.items[0],
                                          &wanted, &home->identity.public_key) != ST_OK)
        env_note(home->env, NOTE_WARNING, "%s", status_text());
    return st;
}

void buckets_warn_if_shared(const struct home *home, const struct card *card)
{
    struct s3_place ours, theirs;

    for (size_t i = 0; i < home->roster.count; i++) {
        const struct member *other = &home->roster.members[i];

        if (other->card.kind == PARTNER_BUCKET && other->standing == STANDING_ACTIVE &&
            !public_key_equal(&other->card.key, &card->key) &&
            s3_place_parse(card->routes.items[0], &ours) == ST_OK &&
            s3_place_parse(other->card.routes.items[0], &theirs) == ST_OK &&
            s3_place_same_bucket(&ours, &theirs))
            env_note(
                home->env, NOTE_WARNING,
                "%s is in the same bucket: they count as two partners, but would be lost "
                "together. If that one was emptied, give it up with `kith partner remove --lost`",
                other->card.name);
    }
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
