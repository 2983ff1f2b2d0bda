/* The list of partners: finding, changing, merging, and its form in a root. */
#include "store/partner/roster.h"

#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void roster_free(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        card_free(&roster->members[i].card);
    free(roster->members);
    *roster = (struct roster){0};
}

const char *standing_name(enum standing standing)
{
    static const char *const names[] = {"active", "leaving", "lost", "gone"};

    return names[standing];
}

bool member_is_present(const struct member *member)
{
    return member->standing != STANDING_GONE || member->we_give.space_bytes > 0;
}

struct member *roster_find(const struct roster *roster, const struct public_key *key)
{
    for (size_t i = 0; i < roster->count; i++)
        if (public_key_equal(&roster->members[i].card.key, key))
            return &roster->members[i];
    return NULL;
}

static struct member *first_named(const struct roster *roster, const char *name,
                                  const struct member *but)
{
    for (size_t i = 0; i < roster->count; i++) {
        struct member *member = &roster->members[i];

        if (member != but && member_is_present(member) && !strcmp(member->card.name, name))
            return member;
    }
    return NULL;
}

enum status roster_named(const struct roster *roster, const char *name, struct member **out)
{
    struct buffer names = {0};

    if ((*out = first_named(roster, name, NULL)))
        return ST_OK;
    for (size_t i = 0; i < roster->count; i++)
        if (member_is_present(&roster->members[i]))
            buffer_printf(&names, "%s%s", names.size ? ", " : "", roster->members[i].card.name);
    status_explain("no partner is called '%s'; %s%s", name,
                   names.size ? "there are " : "there are none yet", buffer_text(&names));
    buffer_free(&names);
    return ST_USAGE;
}

static struct member *insert(struct roster *roster, const struct public_key *key)
{
    size_t at = 0;

    roster->members = memory_grow(roster->members, roster->count, sizeof *roster->members);
    while (at < roster->count && memcmp(&roster->members[at].card.key, key, KEY_BYTES) < 0)
        at++;

    struct member *member = &roster->members[at];

    memmove(member + 1, member, (roster->count++ - at) * sizeof *member);
    *member = (struct member){.card.key = *key, .standing = STANDING_GONE};
    return member;
}

static void make_name_unique(const struct roster *roster, struct member *member)
{
    char *name = member->card.name;
    size_t stem = strlen(name);

    while (stem > NAME_BYTES_MAX - 6 || (name[stem] & 0xc0) == 0x80)
        stem--;
    for (unsigned number = 2; first_named(roster, name, member); number++)
        snprintf(name + stem, sizeof member->card.name - stem, "-%u", number);
}

enum status roster_admit(struct roster *roster, const struct env *env, const struct card *card,
                         struct member **out)
{
    struct member *member = roster_find(roster, &card->key);

    if (!member && roster->count >= ROSTER_MEMBERS_MAX)
        return fail(ST_FULL, "there are %d partners already, past and present", ROSTER_MEMBERS_MAX);
    if (!member)
        member = insert(roster, &card->key);

    struct member before = *member;

    card_copy(&member->card, card);
    if (member_is_present(&before))
        memcpy(member->card.name, before.card.name, sizeof before.card.name);
    member->standing = STANDING_ACTIVE;
    make_name_unique(roster, member);
    member_revise(member, env);
    *out = member;
    return ST_OK;
}

/* The clock orders changes made on machines that have not heard of each other's. */
void member_revise(struct member *member, const struct env *env)
{
    int64_t now_ms = env_wall_ms(env);

    member->revision = MIN(MAX(member->revision + 1, (uint64_t)MAX(now_ms, 0)), INT64_MAX);
}

void roster_put(struct roster *roster, const struct member *member)
{
    struct member *slot = roster_find(roster, &member->card.key);
    struct member copy = *member;

    if (!slot)
        slot = insert(roster, &member->card.key);
    copy.card = slot->card;
    card_copy(&copy.card, &member->card);
    *slot = copy;
}

bool roster_merge(struct roster *into, const struct roster *from)
{
    bool changed = false;

    for (size_t i = 0; i < from->count; i++) {
        const struct member *theirs = &from->members[i],
                            *ours = roster_find(into, &theirs->card.key);

        if (ours ? theirs->revision > ours->revision : into->count < ROSTER_MEMBERS_MAX) {
            roster_put(into, theirs);
            changed = true;
        }
    }
    for (size_t i = into->count; changed && i > 0; i--)
        if (member_is_present(&into->members[i - 1]))
            make_name_unique(into, &into->members[i - 1]);
    return changed;
}

void roster_write(struct buffer *out, const struct roster *roster)
{
    buffer_varint(out, roster->count);
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];

        card_write(out, &member->card);
        terms_write(out, &member->we_give);
        terms_write(out, &member->it_gives);
        buffer_varint(out, member->standing);
        buffer_varint(out, member->revision);
        if (member->card.kind == PARTNER_BUCKET)
            credentials_write(out, &member->credentials);
    }
}

void roster_read(struct cursor *in, struct roster *out)
{
    for (uint64_t count = cursor_varint(in, ROSTER_MEMBERS_MAX); count && !in->fault; count--) {
        struct member member = {0};

        card_read(in, &member.card);
        member.we_give = terms_read(in);
        member.it_gives = terms_read(in);
        member.standing = (enum standing)cursor_varint(in, STANDING_GONE);
        member.revision = cursor_varint(in, INT64_MAX);
        if (member.card.kind == PARTNER_BUCKET)
            credentials_read(in, &member.credentials);
        if (!in->fault)
            roster_put(out, &member);
        card_free(&member.card);
    }
}
